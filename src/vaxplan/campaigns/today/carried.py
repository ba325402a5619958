"""The epidemic that a week takes over from the last signed one, in a case with no counts."""

import datetime
import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Cover, Epidemic
from vaxplan.campaigns.simulation.transmission import DRIFT_KEPT
from vaxplan.errors import InputError

_FORMAT = 1
_RESAMPLED = 0.02  # by so much a value's mean may differ, for being drawn anew


@dataclass(frozen=True, eq=False)
class Carried:
    """One sample of scenarios. Arrays end in (scenario, community), unless they say otherwise."""

    weeks: int  # of its paths of drift, that have gone
    probability: Floats  # (scenarios,)
    susceptible: Floats  # by age group
    infected: Floats  # the four of `State`, from `latent` on
    waned: Floats  # `spared` and `only`, then both weighted: beyond what the shielded alone imply
    contacts: Floats  # outside the home, before the week's multiplier
    level: Floats  # the log of transmission's change so far, but for drift and the season
    drift: Floats  # the log of that, which goes on fading
    difference: Floats  # as in `Change`
    variant_share: Floats
    # Each (communities,): whether the case has left that value as it was signed.
    same_rt: Flags
    same_infected: Flags
    same_immune: Flags
    same_variant: Flags

    @classmethod
    def after(
        cls,
        weeks: int,
        epidemic: Epidemic,
        cover: Cover,
        then: CampaignSetting,
        now: CampaignSetting,
        drifted: Floats,
        before: Self | None,
    ) -> Self:
        """So many weeks into the signed week's epidemic, with its paths and what it took over."""
        state = epidemic.after(weeks, cover)
        change = epidemic.change
        settings = then.inputs.settings
        season = settings.seasonal(np.array([weeks]))[0]
        earlier = (before.drift * before.same_rt if before else 0) + 0 * change.difference
        drift, in_week = (
            DRIFT_KEPT ** (w + 1) * earlier + drifted[w, :, None] for w in (weeks - 1, weeks)
        )
        waned = [
            own - state.susceptible * shielded
            for *both, shielded in (state[5:8], state[8:11])
            for own in both
        ]
        close = partial(
            np.isclose, rtol=_RESAMPLED if _draws(then) != _draws(now) else 1e-9, atol=0
        )
        same = (
            np.asarray(np.all(each, axis=1)) for each in map(close, _stated(then), _stated(now))
        )
        return cls(
            weeks + (int(before.weeks) if before else 0),
            epidemic.probability,
            state.susceptible,
            np.array(state[1:5]),
            np.array(waned).round(6),
            epidemic.contacts_outside,
            np.log(change.by_week()[weeks] / season) - in_week,
            drift,
            change.difference * (1 - change.faded[weeks]),
            change.variant_shares()[weeks],
            *same,
        )

    def for_scenarios(self, probability: Floats) -> Self:
        """If the case has other scenarios now, each takes the one at its own quantile."""
        middle = probability.cumsum() - probability / 2
        at = np.searchsorted(self.probability.cumsum(), middle).clip(max=len(self.probability) - 1)
        arrays = {name: own for name, own in vars(self).items() if np.ndim(own) > 1}
        return replace(
            self, **{name: own[..., at, :].astype(float) for name, own in arrays.items()}
        )


def _draws(setting: CampaignSetting) -> tuple[int, int]:
    draws = setting.case.require_origin().uncertainty.draws
    return draws.seed, draws.count


def _stated(setting: CampaignSetting) -> list[Floats]:
    """Rt, `infected`, `immune` and `variant_share`, each as some moments by community."""

    def moments(values: Floats | None, probability: Floats) -> Floats:
        ages = len(setting.case.age_groups)
        by_age = np.zeros((len(probability), ages)) + (
            0 if values is None else values.reshape(len(probability), -1)
        )
        return np.append(probability @ by_age, probability @ by_age**2)

    own = [community.scenarios for community in setting.case.communities]
    kind = [own[0].is_rt[setting.level], own[0].rt_is_r0]
    return [
        np.array([[*moments(s.contacts_or_rt[setting.level], s.probability), *kind] for s in own]),
        setting.inputs.infected[:, None],
        np.array([moments(s.disease.immune, s.probability) for s in own]),
        np.array([moments(s.disease.variant_share, s.probability) for s in own]),
    ]


def written(samples: Sequence[Carried], start: datetime.date) -> bytes:
    """As the file of `campaign.state`."""
    arrays = {
        f"{name}-{at}": own.astype(np.float32) if np.ndim(own) > 1 else own
        for at, sample in enumerate(samples)
        for name, own in vars(sample).items()
    }
    np.savez_compressed(file := io.BytesIO(), format=_FORMAT, start=str(start), **arrays)
    return file.getvalue()


def read(state: bytes, setting: CampaignSetting) -> tuple[Carried, ...]:
    """The searched sample and the reported one; or none, if they are of another week."""
    try:
        with np.load(io.BytesIO(state)) as arrays:
            if arrays["format"] != _FORMAT:
                raise ValueError
            if arrays["start"] != str(setting.inputs.settings.start):
                return ()
            samples = tuple(
                Carried(*(arrays[f"{each.name}-{at}"] for each in fields(Carried))) for at in (0, 1)
            )
        if samples[0].susceptible.shape[::2] != setting.inputs.people.shape[1::-1]:
            raise ValueError
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        said = "it is damaged, or of other communities, or from a later release of vaxplan"
        raise InputError(said, key="campaign.state") from None
    return samples
