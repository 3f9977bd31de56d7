"""An argument parser whose errors are one line, and suggest what was meant."""

import argparse
import difflib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

from fapure_jax.conventions import canonical
from fapure_sdp.errors import InputError, unknown_name


class Parser(argparse.ArgumentParser):
    """Raises `InputError` where argparse would print its usage and exit."""

    def __init__(self, **keywords: Any) -> None:
        keywords.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")

    def refuse_unknown_flags(self, words: Sequence[str]) -> None:
        """Argparse would report the required flag as missing, and not its misspelling."""
        known = list(self._option_string_actions)
        for word in words:
            flag = word.partition("=")[0]
            if word == "--":
                return
            if flag.startswith("-") and flag.lstrip("-")[:1].isalpha() and flag not in known:
                # Without their dashes, which would make any two short flags look alike.
                bare = {name.lstrip("-"): name for name in known}
                if "--save" in known:
                    bare = {"out": "--save", "output": "--save"} | bare
                closest = difflib.get_close_matches(flag.lstrip("-").lower(), bare, 1)
                hint = f" Did you mean {bare[closest[0]]}?" if closest else ""
                raise InputError(f"Unknown option {flag}.{hint} See '{self.prog} --help'.")


class Once(argparse.Action):
    """A flag that may not be repeated, since a user could expect its values to combine."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option_string} is given twice")
        setattr(namespace, self.dest, values)


def checked(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """`convert` as an argument's type. Argparse would otherwise replace its error message."""

    def wrapped(text: str) -> Any:
        try:
            return convert(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None

    return wrapped


def one_of(kind: str, names: Iterable[str]) -> dict[str, Any]:
    """The keywords of an argument that takes one of `names`, in any letter case."""
    names = list(names)

    def convert(text: str) -> str:
        if canonical(text) not in names:
            raise unknown_name(kind, text, names)
        return canonical(text)

    return {"type": checked(convert), "metavar": "|".join(names)}
