from tests.support.command_tree import REFERENCE, reference


def test_the_reference_of_commands_is_what_help_prints():
    assert REFERENCE.read_text("utf-8") == reference(), "run: python -m tests.support.command_tree"
