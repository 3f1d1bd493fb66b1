"""What is learned while one table is read, and the wording that all its messages share."""

from dataclasses import dataclass, field

from flows.errors import InputError
from flows.inputs.reading.advice import Choices, Unreadable, Unsettled, spelled
from flows.inputs.reading.result import Note
from flows.settings.tables import MAX_UNUSABLE, Kind
from nowcast.tables.columns import NO_MONTHS

LONGEST_QUOTE = 40
MOST_LISTED = 12


@dataclass
class Account:
    """unit : what the format's positions are called: line, row or record.

    strict : the reading rests on advice or on a guess, so a doubt that an option would settle refuses the table.
    """

    origin: str
    kind: Kind = "cases"
    max_unusable: float = MAX_UNUSABLE
    strict: bool = False
    unit: str = "line"
    separator: str | None = None
    encoding_advice: str = ""  # Set if some bytes could not be decoded, which matters only where they are used.
    week_codes: bool = False  # The rows are dated by weeks, not by days.
    first_days: bool = False  # The file dates its weeks by their first days.
    understood: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None) -> InputError:
        where = "" if line is None else f" {self.unit} {line}"
        return InputError(f"{self.origin}{where}: {problem}")

    def unsettled(self, problem: str, choices: Choices, line: int | None = None) -> Unsettled:
        return Unsettled(str(self.error(problem, line)), choices)

    def spelled(self, **choices: object) -> str:
        return spelled(choices, self.kind)

    def column(self, ours: str, theirs: str = "NAME") -> str:
        return self.spelled(columns={ours: theirs})

    def months(self, found: str, line: int | None = None) -> Unreadable:
        return Unreadable(str(self.error(f"{found} {NO_MONTHS}", line)))

    def question(self, check: str, problem: str, choices: Choices, *, sure: bool = False) -> None:
        """Warn of a doubt, or refuse the table if choices would settle it and it is sure or the reading is strict."""
        if choices and (sure or self.strict):
            raise self.unsettled(problem, choices)
        self.note(check, problem[0].upper() + problem[1:])

    def note(self, check: str, message: str, rows: int = 0, *, warning: bool = True) -> None:
        self.notes.append(Note(check, message, rows, warning))

    def left_out(self, check: str, rows: int, why: str, line: int, *, warning: bool) -> None:
        where = f"{self.unit} {line}" if rows == 1 else f"the first is {self.unit} {line}"
        self.note(check, f"Left out {counted(rows, 'row')} {why} ({where}).", rows, warning=warning)
        self.add("left out", f"{counted(rows, 'row')} {why}")

    def add(self, label: str, finding: str) -> None:
        self.understood[label] = f"{self.understood[label]}; {finding}" if label in self.understood else finding


def quoted(text: object) -> str:
    """Short, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}…")


def listed(texts: list[str], most: int = MOST_LISTED) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
