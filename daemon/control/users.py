"""The names that the logbook and the store are signed with."""

import os
import pwd


def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"


def own_user() -> str:
    return user_name(os.getuid())
