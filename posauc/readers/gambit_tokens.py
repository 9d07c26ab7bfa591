"""Read the words of a `.agg` file in turn, with errors that give the line."""

import math
import re
from fractions import Fraction

import numpy as np

from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.errors import PosaucError

MAX_INTEGER = 2**31 - 1
_NO_INTEGER = -(2**63)  # It is below every range that is asked for.

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[+-]?([0-9]{1,400}\.?[0-9]{0,400}|\.[0-9]{1,400})([eE][+-]?[0-9]{1,3})?")
_FRACTION = re.compile(r"[+-]?[0-9]{1,300}/(?!0+$)[0-9]{1,300}")


class Tokens:
    """The words of a file, without its comments. `at` counts those that have been taken."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.words: list[str] = []
        counts = []
        for line in re.split(r"\r\n?|\n", text.replace("[", " [ ").replace("]", " ] ")):
            words = line.partition("#")[0].split()
            self.words += words
            counts.append(len(words))
        self._line_starts = offsets(counts)
        self._integers: dict[str, int] = {}  # Most words recur, and each is converted once.
        self.at = 0

    @property
    def left(self) -> int:
        """Return the number of words that have not been taken."""
        return len(self.words) - self.at

    def error(self, message: str, at: int | None = None) -> PosaucError:
        """Return an error at word `at`, which by default is the last one taken."""
        word = max(0, min(self.at - 1 if at is None else at, len(self.words) - 1))
        line = np.searchsorted(self._line_starts, word, side="right") if self.words else 1
        return PosaucError(f"{self.name}, line {line}: {message}")

    def take(self, count: int, what: str) -> list[str]:
        """Take the next words. Here and below, `what` names them in an error."""
        if count > self.left:
            raise self.error(f"the file ends before the end of {what}", len(self.words))
        self.at += count
        return self.words[self.at - count : self.at]

    def expect(self, mark: str, what: str) -> None:
        """Take one word, which must be `mark`."""
        word = self.take(1, what)[0]
        if word != mark:
            raise self.error(f"found {word[:40]!r} in {what}; expected {mark!r}")

    def to_integers(self, places: range, what: str, low: int, high: int) -> Ints:
        """Return the words at these places as whole numbers from `low` to `high`."""
        words = self.words[places.start : places.stop : places.step]
        for word in set(words).difference(self._integers):
            self._integers[word] = int(word) if _INTEGER.fullmatch(word) else _NO_INTEGER
        numbers = np.fromiter(map(self._integers.get, words), np.int64, len(words))
        wrong = np.flatnonzero((numbers < low) | (numbers > high))
        if len(wrong):
            raise self.error(
                f"found {words[wrong[0]][:40]!r} for {what}; "
                f"expected a whole number from {low:,} to {high:,}",
                places[wrong[0]],
            )
        return numbers

    def integers(
        self, count: int, what: str, low: int = -MAX_INTEGER, high: int = MAX_INTEGER
    ) -> Ints:
        """Take `count` whole numbers from `low` to `high`."""
        self.take(count, what)
        return self.to_integers(range(self.at - count, self.at), what, low, high)

    def integer(self, what: str, low: int = -MAX_INTEGER, high: int = MAX_INTEGER) -> int:
        """Take one whole number from `low` to `high`."""
        return int(self.integers(1, what, low, high)[0])

    def to_payoffs(self, places: range, what: str) -> tuple[Floats, dict[int, str]]:
        """Return the payoffs at these places as floats, and the text of those that are rounded."""
        words = self.words[places.start : places.stop : places.step]
        numbers = {}
        inexact = set()
        for word in dict.fromkeys(words):
            number = math.nan
            if _DECIMAL.fullmatch(word):
                number = float(word)
            elif _FRACTION.fullmatch(word):
                number = float(Fraction(word))
            if not abs(number) <= 1e300:
                raise self.error(
                    f"found {word[:40]!r} in {what}; expected a finite number such as 2.5 or 1/3",
                    places[words.index(word)],
                )
            numbers[word] = number
            if word != repr(number) and Fraction(word) != Fraction(repr(number)):
                inexact.add(word)
        exact = {row: word for row, word in enumerate(words) if word in inexact} if inexact else {}
        return np.array([numbers[word] for word in words], np.float64), exact
