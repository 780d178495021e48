"""Choosing subjects, sessions and runs by name or number."""

import re
from collections.abc import Iterable
from numbers import Integral

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.errors import EegdaError

Choice = str | int | Iterable[str | int] | None


def natural_key(name: str) -> list[int | str]:
    """Sorts S2 before S10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def natural_sorted(names: Iterable[object]) -> list[str]:
    return sorted(
        map(str, set(names.tolist() if hasattr(names, "tolist") else names)), key=lambda name: (natural_key(name), name)
    )


def _number_in(name: str) -> int | None:
    numbers = re.findall(r"\d+", name)
    return int(numbers[0]) if len(numbers) == 1 else None


def _span(item: str) -> range | None:
    found = re.fullmatch(r"(\d{1,15})(?:\s*-\s*(\d{1,15}))?", item)
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else None


class Selector:
    """A choice such as `1-40,45` or `["alice", 3]`. A number matches any name that holds just that number."""

    def __init__(self, what: str, choice: Choice) -> None:
        self.what = what
        self.items: list[str] | None
        if choice is None:
            self.items = None
        elif isinstance(choice, range) and choice.step == 1 and choice:
            self.items = [f"{choice[0]}-{choice[-1]}"]
        elif isinstance(choice, str | int | Integral):
            self.items = [item.strip() for item in str(choice).split(",") if item.strip()]
        else:
            self.items = [str(item).strip() for item in choice]
        if self.items == []:
            raise EegdaError(f"The choice of {what}s is empty. Leave it out to take all of them.")

    def accepts(self, name: str) -> bool:
        return self.items is None or any(self._matches(item, name) for item in self.items)

    def pick(self, available: Iterable[object], quietly: bool = False) -> list[str]:
        """The chosen names in natural order. An item that matches nothing is an error."""
        names = natural_sorted(available)
        if self.items is None:
            return names
        chosen = set()
        for item in self.items:
            # An exact name wins, so that "1" does not also take "S1", nor "al" take "Al".
            matches = [item] if item in names else [name for name in names if self._matches(item, name)]
            if not matches:
                raise EegdaError(f"There is no {self.what} '{item}'. The data has {self.what}s {listing(names)}.")
            span = _span(item)
            if span and item not in names and len(matches) < len(span) and not quietly:
                log.warning(f"Only {len(matches)} of the {len(span)} {self.what}s {item} are in the data.")
            chosen.update(matches)
        return [name for name in names if name in chosen]

    @staticmethod
    def _matches(item: str, name: str) -> bool:
        span, number = _span(item), _number_in(name)
        return item.casefold() == name.casefold() or (span is not None and number is not None and number in span)
