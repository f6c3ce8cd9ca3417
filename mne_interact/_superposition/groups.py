"""The groups of waveforms that each test of superposition compares."""

from dataclasses import dataclass

from .design import FIRST, Cell, PairedDesign

# A cell, and the start of its trials' segment in samples after the first stimulus.
Segment = tuple[Cell, int]


@dataclass(frozen=True)
class Group:
    """Single trials, to which some of the same subject's averages are added."""

    name: str
    trials: Segment
    added: tuple[Segment, ...] = ()
    subtracted: tuple[Segment, ...] = ()
    family: int = 0  # groups are compared only within a family

    @property
    def weights(self) -> dict[Segment, int]:
        """The group's mean, as weights on the segments' means."""
        weights = dict.fromkeys((self.trials, *self.added, *self.subtracted), 0)
        for segment in (self.trials, *self.added):
            weights[segment] += 1
        for segment in self.subtracted:
            weights[segment] -= 1
        return {segment: weight for segment, weight in weights.items() if weight}


def time_invariance(design: PairedDesign, intervals: list[float]) -> list[Group]:
    """List the single responses, and both responses of pairs that do not overlap."""
    differ = design.second != FIRST
    groups = [Group(FIRST, (FIRST, 0))]
    groups += [Group(design.second, (design.second, 0), family=1)] * differ
    for isi in intervals:
        groups.append(Group(f"first, isi={isi:g}", (isi, 0)))
        second = (isi, design.shifts[isi])
        groups.append(Group(f"second, isi={isi:g}", second, family=int(differ)))
    return groups


def linearity(design: PairedDesign, isi: float, segment: str) -> list[Group]:
    """List a pair, and the sum of two single responses."""
    if segment == "first":
        return [Group("measured", (isi, 0)), Group("summed", (FIRST, 0))]
    shift = design.shifts[isi]
    summed = Group("summed", (FIRST, shift), added=((design.second, 0),))
    return [Group("measured", (isi, shift)), summed]


def modulation(design: PairedDesign) -> list[Group]:
    """List the second responses, with the first one's tail taken out."""
    return [
        Group(f"isi={isi:g}", (isi, shift), subtracted=((FIRST, shift),))
        for isi, shift in design.shifts.items()
    ]


def additivity(design: PairedDesign, isi: float, donor: float) -> list[Group]:
    """List a pair, and a single response plus the second response at ``donor``."""
    shift, other = design.shifts[isi], design.shifts[donor]
    summed = Group("summed", (FIRST, shift), ((donor, other),), ((FIRST, other),))
    return [Group("measured", (isi, shift)), summed]
