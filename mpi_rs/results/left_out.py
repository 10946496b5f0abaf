"""Says what the means of a finished run leave out: gaps, infinities, text, and whole outputs."""

from collections import defaultdict

import numpy as np

from ..core.arrays import Integers
from ..core.plain import printable
from ..core.work import NON_NUMBERS, NonNumber, Reason, from_name, shortest_first
from ..errors import counted
from ..options.outputs import summaries_named
from .naming import named
from .run import Candidate, Run, has_named_outputs

MOST_SENTENCES = 5  # on gaps, and again on texts
MOST_TEXTS_SHOWN = 4
MOST_NAMED = 3  # designs
#: Up to this many different texts are a status, even if each design has one of its own.
FEW_TEXTS = 3
#: Among too many texts to count, one is common if it has this share and this count.
COMMON_SHARE = 0.2
COMMON_COUNT = 3
_OTHER_TEXT = "varying text"
_NO_TEXT = "no text"


def left_out_of_means(run: Run) -> list[str]:
    """Return a sentence for each output of which the chosen designs' means don't tell all."""
    chosen = run.top or run.front
    if not chosen or not has_named_outputs(run):
        return []
    counts = _Counts(run)
    names = sorted({*run.outputs, *counts.reasons} - run.summaries.keys(), key=shortest_first)
    texts = [_text_sentence(counts, name, chosen) for name in names]
    gaps = [_gap_sentence(counts, name, chosen) for name in names] + _fresh_gap_sentences(run)
    said = _shortened(texts, "have such text") + _shortened(gaps, "have such gaps")
    said += _set_aside_sentences(run)
    if counts.first_over_the_cap is not None:
        said.append(
            f"The model has too many outputs to keep them all. {len(run.outputs):,} are kept, with "
            "all that the run needs, and those with the longest names are left out, starting with "
            f"{counts.first_over_the_cap!r}. To keep one, return fewer, or use it in a --define."
        )
    return [printable(sentence) for sentence in said]


def _set_aside_sentences(run: Run) -> list[str]:
    """Name the designs that couldn't be selected, since one of their ratios has no value."""
    sentences = []
    for summary in summaries_named(run.settings.get("summaries")):
        ratio = run.outputs.get(summary.name)
        if summary.share or ratio is None:
            continue
        rows = np.flatnonzero(np.isnan(ratio["mean"]) & (ratio["count"] > 0)).tolist()
        if not rows:
            continue
        names = ", ".join(named(run, row) for row in rows[:MOST_NAMED])
        if len(rows) > MOST_NAMED:
            names += f" and {len(rows) - MOST_NAMED:,} more"
        sentences.append(
            f"Set aside, since {summary.name} has no value while the mean of "
            f"{summary.sources[-1]} is 0 or less: {names}."
        )
    return sentences


def _shortened(found: list[str | None], what: str) -> list[str]:
    sentences = [sentence for sentence in found if sentence]
    more = len(sentences) - MOST_SENTENCES
    if more < 2:
        return sentences
    return [*sentences[:MOST_SENTENCES], f"{more:,} more outputs {what}."]


class _Counts:
    """Each design's counts of what its outputs have been."""

    def __init__(self, run: Run) -> None:
        self.run = run
        #: By output: the counts of each reason for which it wasn't averaged, and of each text.
        self.reasons: dict[str, dict[Reason, Integers]] = defaultdict(dict)
        self.texts: dict[str, dict[str, Integers]] = defaultdict(dict)
        self.first_over_the_cap: str | None = None
        for name, counts in run.summaries.get(NON_NUMBERS, {}).items():
            self._take(from_name(name), counts[: run.k])
        # The objective's own count won't do: it has penalties, and perhaps seeding observations.
        #: The observations in which the model gave named outputs.
        self.answers = np.zeros(run.k, np.int64)
        for name in {*run.outputs, *self.reasons} - run.summaries.keys():
            numbers_and_others = self.numbers(name) + sum(self.reasons[name].values())
            self.answers = np.maximum(self.answers, numbers_and_others)

    def _take(self, non_number: NonNumber, counts: Integers) -> None:
        if non_number.reason == Reason.OVER_THE_CAP:
            self.first_over_the_cap = non_number.output
        elif non_number.text:
            self.texts[non_number.output][non_number.text] = counts
        else:
            self.reasons[non_number.output][non_number.reason] = counts

    def numbers(self, name: str) -> Integers:
        """Return each design's count of the numbers in an output's mean."""
        if name in self.run.outputs:
            return self.run.outputs[name]["count"]
        return np.zeros(self.run.k, np.int64)


def _whose(run: Run, design: Candidate, total: int) -> str:
    """Name a design's observations, as in "the selected design's 40 observations"."""
    observations = counted(total, "observation")
    if len(run.top) == 1:
        return f"the selected design's {observations}"
    return f"the {observations} of {named(run, design.index)}"


def _listed(counts: dict[str, int]) -> str:
    """Write counts as in "NaN in 30 and infinite in 2", the largest first."""
    ordered = sorted(counts, key=lambda what: (-counts[what], what))
    return _joined([f"{what} in {counts[what]:,}" for what in ordered if counts[what]])


def _joined(parts: list[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _gap_sentence(counts: _Counts, name: str, chosen: list[Candidate]) -> str | None:
    """Describe the gaps in an output, for the chosen design that has the largest share of them."""
    reasons = counts.reasons[name]
    has_means = name in counts.run.outputs
    if not has_means and reasons.keys() <= {Reason.NONE, Reason.TEXT, Reason.ABSENT}:
        return None  # it was never meant as a number
    first = counts.first_over_the_cap
    if not has_means and first is not None and shortest_first(name) >= shortest_first(first):
        return None
    answers = counts.answers
    numbers = counts.numbers(name)
    design = min(chosen, key=lambda one: (numbers[one.index] + 1) / (answers[one.index] + 1))
    total = int(answers[design.index])
    averaged = int(numbers[design.index])
    if averaged == total:
        return None
    found: dict[str, int] = {
        reason: int(by_design[design.index])
        for reason, by_design in reasons.items()
        if reason not in (Reason.ABSENT, Reason.OBJECT)
    }
    if Reason.TEXT in found:
        del found[Reason.TEXT]
        texts = _telling_texts(counts, name)
        found |= {text: int(texts[text][design.index]) for text in texts if text != _NO_TEXT}
    found["absent or not a number"] = total - averaged - sum(found.values())
    said = f"{name} was {_listed(found)} of {_whose(counts.run, design, total)}"
    if not averaged:
        return f"{said}, so it has no mean."
    return f"{said}, which its mean leaves out."


def _fresh_gap_sentences(run: Run) -> list[str | None]:
    """Describe the gaps in the baseline's means, which rest on observations of their own."""
    if not run.baseline:
        return []
    total = counted(run.baseline.count, "fresh observation")
    return [
        f"{name} had no finite number in {output['gaps']:,} of the baseline's {total}, which its "
        "mean leaves out."
        for name, output in sorted(run.baseline.outputs.items())
        if "gaps" in output
    ]


def _text_sentence(counts: _Counts, name: str, chosen: list[Candidate]) -> str | None:
    """Describe an output's texts, for the chosen design that differs most from the others."""
    if name in counts.run.outputs:
        return None  # its texts are gaps
    by_text = _telling_texts(counts, name)
    if sum(by_design.any() for by_design in by_text.values()) < 2:
        return None  # all observations are alike
    totals = {text: int(by_design.sum()) for text, by_design in by_text.items()}

    def own(design: Candidate) -> dict[str, int]:
        return {text: int(by_design[design.index]) for text, by_design in by_text.items()}

    def others(design: Candidate) -> dict[str, int]:
        return {text: totals[text] - count for text, count in own(design).items()}

    worth_telling = [one for one in chosen if _is_worth_telling(one, own(one), others(one))]
    if not worth_telling:
        return None
    design = max(worth_telling, key=lambda one: _distance(own(one), others(one)))
    total = int(counts.answers[design.index])
    said = f"{name} had {_listed(own(design))} of {_whose(counts.run, design, total)}"
    if any(others(design).values()):
        said += f"; in other designs it had {_shares(others(design))}"
    return f"{said}. The means count them all alike."


def _telling_texts(counts: _Counts, name: str) -> dict[str, Integers]:
    """Return each design's counts of an output's texts, and of the rest.

    Texts that only name a design or an observation aren't told apart.
    """
    any_text = counts.reasons[name].get(Reason.TEXT)
    if any_text is None:
        return {}
    texts = counts.texts[name]
    if len(texts) > FEW_TEXTS and _are_names(list(texts.values()), any_text):
        texts = {}
    elif (sum(texts.values()) < any_text).any():  # there were too many to count
        texts = {text: one for text, one in texts.items() if _is_common(one, any_text)}
    rest = {_OTHER_TEXT: any_text - sum(texts.values()), _NO_TEXT: counts.answers - any_text}
    return texts | rest


def _are_names(texts: list[Integers], any_text: Integers) -> bool:
    """Say whether each text belongs to one observation, or each is all that one design gives."""
    if all(by_design.sum() == 1 for by_design in texts):
        return True
    return all(
        by_design.sum() == any_text[by_design.argmax()] == by_design.max() for by_design in texts
    )


def _is_common(by_design: Integers, any_text: Integers) -> bool:
    """Say whether a text is common in any one design, or in all together."""
    in_one = (by_design >= np.maximum(COMMON_COUNT, COMMON_SHARE * any_text)).any()
    return bool(in_one or by_design.sum() >= max(COMMON_COUNT, COMMON_SHARE * any_text.sum()))


def _is_worth_telling(design: Candidate, own: dict[str, int], others: dict[str, int]) -> bool:
    had = [text for text, count in own.items() if count]
    if len(had) != 1:
        return bool(had)
    if had == [_OTHER_TEXT]:  # which sets it apart only if the other designs' texts are known
        return 2 * others[_OTHER_TEXT] < sum(others.values())
    return had[0] not in map(repr, design.design.values())  # else it only repeats a factor


def _distance(these: dict[str, int], those: dict[str, int]) -> float:
    """Return the sum of the differences between two sets of counts, as shares."""
    our_total = max(1, sum(these.values()))
    their_total = max(1, sum(those.values()))
    return sum(abs(these[text] / our_total - those[text] / their_total) for text in these)


def _shares(counts: dict[str, int]) -> str:
    total = sum(counts.values())
    ordered = sorted(filter(counts.get, counts), key=lambda text: (-counts[text], text))
    parts = []
    for text in ordered[:MOST_TEXTS_SHOWN]:
        share = counts[text] / total
        parts.append(f"{text} in {share:.0%}" if share >= 0.01 else f"{text} in under 1%")
    return _joined(parts)
