"""Which policies a study compares."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from simstadium.errors import InputError, listing
from simstadium.scenario import Market
from simstadium.search import STUDY_POLICIES, PolicyDoesNotFit, PolicyLike
from simstadium.search.optimization import Pricing


def line_up(
    market: Market, policies: Sequence[PolicyLike] | PolicyLike | None
) -> tuple[list[Pricing], list[str]]:
    """The policies to compare, today's prices first, and the names of those that do not fit."""
    if policies is not None and (isinstance(policies, str) or not isinstance(policies, Sequence)):
        policies = [policies]
    pricings, left_out = [], []
    for policy, is_optional in _candidates(policies):
        try:
            pricings.append(Pricing(market, policy))
        except PolicyDoesNotFit:
            if not is_optional:
                raise
            left_out.append(Path(str(policy)).stem)
    pricings.sort(key=lambda pricing: not pricing.is_today)
    if not pricings or not pricings[0].is_today:
        pricings.insert(0, Pricing(market, "current"))
    names = [pricing.policy.name for pricing in pricings]
    stems = [file_stem(name).casefold() for name in names]
    if clashing := [name for name, stem in zip(names, stems, strict=True) if stems.count(stem) > 1]:
        raise InputError(
            f"policies: name: {listing(clashing)} are too alike. Give each its own name."
        )
    return pricings, left_out


def _candidates(policies: Sequence[PolicyLike] | None) -> Iterator[tuple[PolicyLike, bool]]:
    """Each policy, and whether it came with a whole set and may be left out."""
    if policies is None:
        yield from ((name, True) for name in STUDY_POLICIES)
    for policy in policies or ():
        if (
            isinstance(policy, str | Path)
            and policy not in STUDY_POLICIES
            and Path(policy).is_dir()
        ):
            if not (files := sorted(Path(policy).glob("*.toml"), key=lambda path: path.stem)):
                raise InputError(f"{policy}: this folder holds no policy. Put TOML files in it.")
            yield from ((file, True) for file in files)
        else:
            yield policy, False


def file_stem(name: str) -> str:
    return re.sub(r"[^\w\-]", "_", name)[:60]
