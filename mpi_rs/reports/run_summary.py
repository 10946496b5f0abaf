"""The summary of a run that the command line prints: the decision first, and then one next step."""

from ..results.left_out import left_out_of_means
from ..results.naming import essentials, unused_labels
from ..results.run import Run
from . import decision, scenarios
from .decision import next_step
from .details import (
    candidate_rows,
    choice_sentences,
    details,
    failure_rows,
    failure_sentences,
    front_sentence,
    other_notes,
    output_rows,
    phase_rows,
    run_footer,
    run_heading,
    spread_members,
    survivors_sentences,
    unfinished,
)
from .formatting import MOST_ROWS, filled, printable, table, warning_lines, wrapped

# What the summary has without --verbose.
RUNNERS_UP, OUTPUTS, MEMBERS = 3, 5, 7


def describe_run(result: Run) -> str:
    verbose = bool(result.settings.get("verbose"))
    if result.selected:
        blocks = _selection(result, verbose)
    elif result.front:
        blocks = _front(result, verbose)
    else:
        blocks = [wrapped(unfinished(result))]
    blocks.insert(1, wrapped(left_out_of_means(result)))
    blocks.insert(1, wrapped(warning_lines(result.warnings)))
    if verbose:
        blocks += [wrapped([printable(run_heading(result)), *details(result)])]
        blocks += [table(phase_rows(result)), [run_footer(result)]]
    if result.failure_messages:
        rows = table(failure_rows(result), left=3)
        blocks.append(wrapped(failure_sentences(result)) + rows)
    closing = []
    if step := next_step(result):
        closing = [
            *wrapped([f"Next: {step.sentence}{':' if step.command else '.'}"]),
            *[f"  {step.command}"] * bool(step.command),
        ]
    closing += choice_sentences(result)
    notes = len(other_notes(result)) + bool(unused_labels(result))
    more = f"the details{f' and {notes} note' * bool(notes)}{'s' * (notes > 1)}"
    closing += [f"Seed {result.seed}. --verbose shows {more}."] * (not verbose)
    closing += [f"Results: {printable(result.output)}"] * bool(result.output)
    return "\n\n".join("\n".join(block) for block in (*blocks, closing) if block)


def _selection(result: Run, verbose: bool) -> list[list[str]]:
    winner, lines = result.top[0], []
    opening, design = "Selected design:", essentials(result, winner.design)
    design[-1] += f" (index {winner.index})"
    if result.baseline and decision.keeps_baseline(result):
        lines += filled("Keep the baseline:", essentials(result, result.baseline.design))
        opening = "It isn't among the designs, of which the best is:"
    elif decision.is_over_a_limit(result):
        opening = f"Selected design, which {decision.breaking_words(result)}:"
    lines += filled(opening, design)
    rows = output_rows(result, len(winner.outputs) + 1 if verbose else OUTPUTS)
    if verbose and winner.true_mean is not None:
        rows.append(["true mean", f"{winner.true_mean:.7g}", *[""] * (len(rows[0]) - 2)])
    lines += table(rows, left=len(rows[0]))
    said = decision.gain_sentences(result) + decision.feasibility_sentences(result)
    said += decision.certainty_sentences(result) + survivors_sentences(result)
    others = result.runners_up if verbose else result.runners_up[:RUNNERS_UP]
    selected = result.top[:MOST_ROWS] if len(result.top) > 1 else []
    listed = (
        table(candidate_rows(result, shown, 48, truth=verbose))
        if (shown := selected + others)
        else []
    )
    if len(result.top) > MOST_ROWS:
        listed += [f"  ({len(result.top) - MOST_ROWS:,} more selected designs are in the file)"]
    heading = "The selected designs (*), and runners-up:" if selected else "Runners-up:"
    what_if = []
    if result.scenarios:
        what_if = [scenarios.heading(result), *table(scenarios.rows(result), left=2)]
        what_if += wrapped(scenarios.sentences(result))
    return [lines + wrapped(said), what_if, [heading, *listed] * bool(listed)]


def _front(result: Run, verbose: bool) -> list[list[str]]:
    size, members = (
        len(result.front or ()),
        spread_members(result, 3 * MOST_ROWS if verbose else MEMBERS),
    )
    some = f" Here are {len(members)} from all along it:" * (len(members) < size)
    lines = wrapped([f"{front_sentence(result)}{some}"])
    lines += table(candidate_rows(result, members, 48))
    return [lines + wrapped(decision.gain_sentences(result) + decision.certainty_sentences(result))]
