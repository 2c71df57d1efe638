"""The manual against the code."""

import re

import pytest

from daemon.methods.closed import ClosedChamber
from daemon.methods.incubation import Cuvette
from daemon.methods.registry import METHODS
from daemon.methods.settings import LidSettings
from daemon.site.examples import example_names
from daemon.site.model import Station
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_site_files_page_names_every_key_and_example():
    models = (Station, *METHODS.values(), ClosedChamber, Cuvette, LidSettings)
    names = {key for model in models for key in model.model_fields} | set(example_names())
    assert names - set(re.findall(r"`([\w-]+)`", (ROOT / "docs" / "site-file.md").read_text())) == set()
