"""The spellings of a date. Day and month are told apart later, from the whole column."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mars marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_SEASON_NAMES = (
    "winter hiver invierno inverno vinter talvi win",
    "spring fruhling fruhjahr printemps primavera lente var kevat spr",
    "summer sommer ete verano estate zomer sommar kesa sum",
    "autumn fall herbst automne otono autunno herfst host syksy aut",
)
_SEASONS = {name: place for place, names in enumerate(_SEASON_NAMES) for name in names.split()}
CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?", re.I)
SEASON = re.compile(r"(\d{4}|\d\d)[-/–](\d\d|\d{4})")
_NAMED_PART = re.compile(r"(\d{1,4}[-/., ]*)?([^\W\d_]{3,10})(?(1)|[-/.,' ]*\d{1,4})")
_NUMBERED_PART = re.compile(r"[qw]\d\d?[-/ ](?:\d\d){1,2}", re.I)
_TIME_OF_DAY = re.compile(
    rf"(?:t|,? |_){CLOCK.pattern} ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})年(\d\d?)月(\d\d?)日")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_MONTH = (
    re.compile(r"(?P<y>\d{4})[-/m](?P<m>\d\d?)"),
    re.compile(r"(?P<m>\d\d?)[-/](?P<y>\d{4})"),
)
_PART_OF_YEAR = re.compile(r"(\d{4})[- ]?([qw])(\d\d?)")
_DAY, _MONTH = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[^\W\d_]{3,10})"
_YEAR, _GAP = r"(?P<y>\d{4}|\d\d)", r"[-/., ]"
_WORDED = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR}",
        rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
        rf"{_MONTH}{_GAP}*(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}}){_GAP}*{_MONTH}(?:{_GAP}*{_DAY})?",
    )
]


class Spelling(NamedTuple):
    """The parts of a date. If `either_way`, `day` and `month` are only the first and second."""

    year: str
    month: int
    day: int
    either_way: bool = False
    seconds: float = 0
    utc_offset: int | None = None

    def moment(self, day_first: bool, year: int) -> datetime | None:
        """The local time that was written, in the full `year`; None if there is no such day."""
        swap = self.either_way and not day_first
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        try:
            return datetime(year, month, day) + timedelta(seconds=self.seconds)
        except (ValueError, OverflowError):
            return None


def month_number(name: str) -> int | None:
    """The number of a month that is named in full or in short."""
    return _MONTHS.get(_unaccented(name))


def season_number(name: str) -> int | None:
    """0 for winter, to 3 for autumn."""
    return _SEASONS.get(_unaccented(name))


def _unaccented(name: str) -> str:
    return unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()


def clock_seconds(clock: re.Match[str]) -> float:
    """The seconds after midnight in a match of `CLOCK`."""
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    return hour * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def spelling(cell: str) -> Spelling | None:
    """The parts of a date or timestamp, or None if the cell is neither."""
    if not 6 <= len(cell) <= 60:
        return None
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    clock = _TIME_OF_DAY.search(text) if ":" in text else None
    day = _day(text[: clock.start()] if clock else text)
    if day is None or clock is None:
        return day
    offset = 0 if text.endswith(("z", "utc", "gmt")) else None
    if clock[5]:
        offset = int(clock[5] + "1") * (int(clock[6]) * 3600 + int(clock[7] or 0) * 60)
    return day._replace(seconds=clock_seconds(clock), utc_offset=offset)


def _day(text: str) -> Spelling | None:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = found.group(1, 3, 4) if found[1] else found.group(5, 6, 7)
        return Spelling(year, int(month), int(day))
    if found := _YEAR_LAST.fullmatch(text):
        return Spelling(found[4], int(found[3]), int(found[1]), either_way=True)
    for pattern in _YEAR_MONTH:
        if found := pattern.fullmatch(text):
            return Spelling(found["y"], int(found["m"]), 1)
    if found := _PART_OF_YEAR.fullmatch(text):
        if found[2] == "q":
            return Spelling(found[1], 3 * int(found[3]) - 2, 1)
        try:
            monday = date.fromisocalendar(int(found[1]), int(found[3]), 1)
        except ValueError:
            return None
        return Spelling(f"{monday.year:04}", monday.month, monday.day)
    for pattern in _WORDED:
        if (found := pattern.fullmatch(text)) and (number := month_number(found["m"])):
            return Spelling(found["y"], number, int(found.groupdict().get("d") or 1))
    return None


def looks_like_time(cell: str) -> bool:
    """Whether the cell is spelt as a date, a time of day, 1900/01, Jan-19 or spring 1990."""
    named = _NAMED_PART.fullmatch(cell)
    if named and (month_number(named[2]) or season_number(named[2]) is not None):
        return True
    return any(form.fullmatch(cell) for form in (CLOCK, SEASON, _NUMBERED_PART)) or bool(
        spelling(cell)
    )
