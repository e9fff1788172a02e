"""The list of families, and which one a fit takes."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pm_cgpr.families.base import Findings, Model
from pm_cgpr.families.events.locking import locking_warnings
from pm_cgpr.families.events.model import EventRelated
from pm_cgpr.families.events.screening import Screening, Sign
from pm_cgpr.families.modulated.model import ModulatedModel
from pm_cgpr.families.modulated.planning import checked_decimation
from pm_cgpr.families.modulated.screening import (
    PLAIN_BURSTS,
    Sweep,
    burst_share,
    find_sweep,
    is_beside_the_peak,
)
from pm_cgpr.families.sidebands.model import Sidebands
from pm_cgpr.families.stationary.model import Stationary
from pm_cgpr.families.swings import HINT, PLAIN, find_swing, swing_warning, unseen_depth
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.request import ModelOptions

FAMILIES: dict[str, type[Model]] = {
    x.family: x for x in (Stationary, Sidebands, ModulatedModel, EventRelated)
}
# How rarely stationary trials would show such a time course: to take a gain, and to warn.
_WORTH_A_GAIN, _WORTH_A_WARNING = 0.05, 0.005
_LEAST_FILLED = 0.2  # of (trial, time)
_UNRESOLVED = 0.02  # swings in a coherence time. Such sidebands lie deep within the rhythm's peak
_TONE = 0.25  # a coherence time, as a share of the duration, from which the bands are a tone's
# A tone's bands are far too narrow for any swing, and a needless pair of sidebands only widens
# them. So there the sidebands are taken at odds of one to four.
_LEAST_GAIN_FOR_A_TONE = float(np.log(1 / 4))
_DECISIVE = 5.0  # a log Bayes factor, for paths that the data only hint at


@dataclass(frozen=True)
class Choice:
    model: Model
    warnings: tuple[str, ...] = ()
    leaves_a_swing: bool = False
    unseen_swing: float = 0.0  # the depth of one that a tone's narrow bands could be leaving out


def _what_forbids_paths(settings: Settings) -> tuple[str, str] | None:
    """What the modulated family cannot serve, and the way round it."""
    if settings.kernel is None:
        return "kernel=None", "There is no rhythm to modulate."
    if settings.likelihood != "normal":
        return f"likelihood={settings.likelihood!r}", "Use likelihood='normal' if the data allow."
    if settings.solver not in ("auto", "kalman", "dense"):
        return f"solver={settings.solver!r}", "Leave solver out."
    if (recording := settings.recording).trials is None:
        return None
    if settings.solver == "dense" or settings.envelope in ("expquad", "wendland"):
        return "this solver or envelope across trials", "Leave them out."
    if settings.pooling == "none":
        return "pooling='none'", "Leave pooling out."
    if recording.count < _LEAST_FILLED * recording.y.size:
        return "trials that share few of their times", "Put them on one grid."
    return None


def _what_holds_back(settings: Settings, options: ModelOptions) -> tuple[str, str] | None:
    """The same, or an option that was chosen with the stationary model in mind.

    The way round is empty if it is enough to ask for the modulation.
    """
    if forbidden := _what_forbids_paths(settings):
        return forbidden
    priors = options.priors if isinstance(options.priors, Mapping) else {}
    if settings.solver != "auto":
        return f"solver={settings.solver!r}", ""
    if settings.envelope != "learned":
        return f"envelope={settings.envelope!r}", ""
    if "roughness" in priors:
        return "a prior on roughness", "Leave it out."
    center = priors.get("center_frequency", priors.get("population_center_frequency"))
    if isinstance(center, numbers.Real) or (center is not None and settings.band_was_found):
        return "this prior on center_frequency", ""
    return None


def _sweeps(settings: Settings) -> dict[Band, Sweep]:
    return {band: x for band in settings.bands if (x := find_sweep(settings, band))}


def _bursting(settings: Settings, least_share: float) -> list[Band]:
    return [band for band in settings.bands if burst_share(settings, band) > least_share]


def _described(settings: Settings, sweeps: Mapping[Band, Sweep]) -> str:
    unit = settings.recording.frequency_unit
    return " and ".join(
        f"{band.name or 'the rhythm'} moves {sweep.describe(unit)}"
        for band, sweep in sweeps.items()
    )


def _log_evidence(model: Stationary) -> float:
    return model.search(model.density(), progressbar=False).modes[0].log_evidence


def _log_bayes_factor(modulated: ModulatedModel, options: ModelOptions) -> float:
    """By Laplace's approximation, against the stationary model of the same samples and band."""
    stationary = Stationary.of(
        replace(modulated.settings, envelope="learned"), options.priors, False
    )
    gain = modulated.candidates[0].log_evidence - _log_evidence(stationary)
    if (loudness := modulated.design.loudness) is None:
        return gain
    # Only the paths' model lets the noise's level vary. What that wins is no sign of a path.
    recording = modulated.settings.working
    steps = np.diff(recording.y)  # nearer to white than the samples are
    level = np.interp(recording.t[1:], modulated.design.basis.times, loudness)
    spread = np.nanmean(steps**2) / np.nanmean((steps / level) ** 2)
    return gain - max(recording.count * (np.log(spread) / 2 - np.log(level).mean()), 0)


@dataclass(frozen=True, kw_only=True)
class _Sighting:
    """A sweep or bursts that the screening saw."""

    modulation: str
    sweeps: Mapping[Band, Sweep]
    words: str
    is_plain: bool


def _sightings(settings: Settings) -> list[_Sighting]:
    """A plain one alone, or else every hint."""
    found = []
    if sweeps := _sweeps(settings):
        is_plain, words = any(x.is_plain for x in sweeps.values()), _described(settings, sweeps)
        found.append(_Sighting(modulation="both", sweeps=sweeps, words=words, is_plain=is_plain))
        if is_plain:
            return found
    shares = {band: x for band in settings.bands if (x := burst_share(settings, band))}
    if shares:
        words = " and ".join(f"{band.name or 'the rhythm'} comes in bursts" for band in shares)
        is_plain = max(shares.values()) > PLAIN_BURSTS and not sweeps
        found.append(_Sighting(modulation="amplitude", sweeps={}, words=words, is_plain=is_plain))
    return found


def _is_a_lesser_rhythm(settings: Settings, sighting: _Sighting) -> bool:
    pairs = sighting.sweeps.items()
    return settings.band_was_found and any(is_beside_the_peak(settings, *pair) for pair in pairs)


def _chirp_warning(settings: Settings, sweep: Sweep) -> str:
    recording = settings.recording
    return (
        f"There is a chirp {recording.when(np.array([sweep.sure_at]))}, which moves "
        f"{sweep.describe(recording.frequency_unit)}. The model that was chosen does not follow "
        "it, so its bands are wrong there. If it is what you are after, fit the stretch around it "
        "with modulation='both' and a band that holds little else."
    )


def _automatic(
    settings: Settings, options: ModelOptions, progressbar: bool, is_prior: bool
) -> Choice:
    def stationary(why: str, *warnings: str) -> Choice:
        model = Stationary.of(settings, options.priors, progressbar)
        return Choice(replace(model, reason=f"none, as {why}"), warnings)

    def with_paths(sighting: _Sighting) -> ModulatedModel:
        return ModulatedModel.of(
            settings, options, sighting.modulation, sighting.sweeps, progressbar, is_prior
        )

    sightings, obstacle = _sightings(settings), _what_holds_back(settings, options)
    if plain := next((x for x in sightings if x.is_plain), None):
        if _is_a_lesser_rhythm(settings, plain):
            (sweep,) = plain.sweeps.values()
            return stationary(
                "the strongest rhythm is steady",
                "Beside the steady peak that was fitted, a weaker rhythm moves "
                f"{sweep.describe(settings.recording.frequency_unit)}. To follow it, pass its "
                "band.",
            )
        if obstacle:
            cause, cure = obstacle
            return stationary(
                f"'auto' does not switch with {cause}",
                f"In the spectrogram {plain.words}. The stationary model cannot follow that, so "
                f"its bands may be narrow and wrong, and it was kept because of {cause}. "
                + (cure or f"Pass modulation={plain.modulation!r}."),
            )
        return Choice(
            replace(with_paths(plain), reason=f"chosen as {plain.words} in the spectrogram")
        )
    hints = [x for x in sightings if not _is_a_lesser_rhythm(settings, x)]
    chirps = [x for hint in hints for x in hint.sweeps.values() if x.sure_at is not None]
    unfollowed = tuple(_chirp_warning(settings, x) for x in chirps)
    if obstacle or is_prior or not hints:
        why = f"the spectrogram shows no {'plain ' * bool(sightings)}sweep and no bursts"
        return stationary(why, *unfollowed)
    models = list(map(with_paths, hints))
    gains = [_log_bayes_factor(model, options) for model in models]
    if max(gains) < _DECISIVE:
        return stationary("the evidence does not bear out a faint sweep or bursts", *unfollowed)
    best = 0 if chirps and gains[0] >= _DECISIVE else int(np.argmax(gains))
    reason = f"chosen as {hints[best].words}, by a log Bayes factor of {gains[best]:.0f}"
    return Choice(replace(models[best], reason=reason), () if hints[best].sweeps else unfollowed)


def _plainest(signs: list[Sign | None]) -> Sign | None:
    """Among those of all rhythms."""
    best = min(filter(None, signs), key=lambda sign: sign.chance, default=None)
    return best and replace(best, chance=best.chance * len(signs))


def _unshared_warnings(settings: Settings) -> list[str]:
    """Sweeps and bursts within single trials, which only a shared time course could follow."""
    if sweeps := _sweeps(settings):
        seen, modulation = _described(settings, sweeps), "both"
    elif bursting := _bursting(settings, PLAIN_BURSTS):
        seen, modulation = f"{bursting[0].name or 'the rhythm'} comes in bursts", "amplitude"
    else:
        return []
    return [
        f"In the spectrogram {seen}. The model cannot follow that, so its bands may be narrow and "
        f"wrong. If the trials do so alike, pass modulation={modulation!r}. If not, fit each "
        "alone, as pm_cgpr.fit_many does."
    ]


def _for_trials(settings: Settings, options: ModelOptions, progressbar: bool) -> Choice:
    screenings, when = [Screening(settings, x) for x in settings.bands], settings.recording.when
    course = _plainest([x.course(without_locked=options.locked) for x in screenings])
    locking, warnings = _plainest([x.locking() for x in screenings]), []
    modulation, reason, obstacle = options.modulation, "", _what_holds_back(settings, options)
    if modulation == "auto":
        modulation, reason = None, "none, as the trials show no shared time course"
        warnings = _unshared_warnings(settings)
        if course and course.chance < _WORTH_A_GAIN and obstacle:
            reason = f"none, as 'auto' does not switch with {obstacle[0]}"
        elif course and course.chance < _WORTH_A_GAIN:
            modulation, reason = "amplitude", f"chosen as it changes {when(course.times)}"
            warnings = warnings if _sweeps(settings) else []
    forbidden = _what_forbids_paths(settings)
    way = f"{forbidden[1]} Then pass" if forbidden else "Pass"
    if course and course.chance < _WORTH_A_WARNING and modulation in (None, "frequency"):
        warnings.append(
            f"The trials share a change of amplitude {when(course.times)}. The model has none, so "
            f"it blurs that change and its bands miss it. {way} "
            f"modulation={'both' if modulation else 'amplitude'!r}."
        )
    if locking and locking.chance < _WORTH_A_WARNING and not options.locked:
        warnings.append(
            f"The trials' mean shows that their phases are locked {when(locking.times)}. The model "
            f"takes them to be unrelated, so noise pulls itpc toward chance. {way} locked=True."
        )
    if modulation is None and not options.locked:
        model = Stationary.of(settings, options.priors, progressbar)
    else:
        model = EventRelated.asked_for(settings, options, modulation)
        if carriers := model.design.shape.carriers:
            warnings += locking_warnings(settings.recording, carriers)
    return Choice(replace(model, reason=reason), tuple(warnings))


def _refuse_what_cannot_be_served(settings: Settings, options: ModelOptions) -> None:
    if options.locked and settings.recording.trials is None:
        raise ValueError("locked=True ties trials together, and data is one series. Leave it out.")
    if (forbidden := _what_forbids_paths(settings)) is None:
        return
    cause, cure = forbidden
    if options.locked:
        raise ValueError(f"locked=True is not available with {cause}. {cure} Or leave locked out.")
    if options.modulation not in (None, "auto"):
        raise ValueError(
            f"modulation={options.modulation!r} is not available with {cause}. {cure} Or pass "
            "modulation=None."
        )


def choose_model(
    settings: Settings, options: ModelOptions, progressbar: bool, is_prior: bool = False
) -> Choice:
    """For draws of the prior, no paths are searched for, and so only plain signs count."""
    _refuse_what_cannot_be_served(settings, options)
    if settings.kernel and settings.recording.trials:
        return _for_trials(settings, options, progressbar)
    if options.modulation is None or settings.kernel is None:
        return Choice(Stationary.of(settings, options.priors, progressbar))
    if options.modulation == "auto":
        return _automatic(settings, options, progressbar, is_prior)
    if not settings.band_was_found:  # a refusal need not wait for the screening
        checked_decimation(settings, options)
    sweeps = _sweeps(settings)
    if options.modulation != "amplitude":
        return Choice(
            ModulatedModel.of(settings, options, options.modulation, sweeps, progressbar, is_prior)
        )
    message = (
        f"In the spectrogram {_described(settings, sweeps)}, which a gain alone cannot follow. "
        "Pass modulation='both'."
    )
    warnings = (message,) if any(x.is_plain for x in sweeps.values()) else ()
    return Choice(
        ModulatedModel.of(settings, options, "amplitude", {}, progressbar, is_prior), warnings
    )


def _cure_for_a_swing(
    settings: Settings, options: ModelOptions | None, band: Band, center: float
) -> str | None:
    """None if the fit can add the sidebands itself. An empty cure is the manual's recipe."""
    if options is None or settings.recording.is_sparse(center):
        return ""
    if options.modulation is None:
        return "Leave modulation out, and the swing is followed."
    if obstacle := _what_holds_back(settings, options):
        return f"It would be followed but for {obstacle[0]}."
    if len(settings.bands) > 1:
        return f"Fit the band of {band.name} alone, and the swing is followed."
    return None


def after_the_fit(
    choice: Choice, findings: Findings, log_evidence: float, options: ModelOptions | None
) -> Choice:
    """The same choice; or, if a steady rhythm turns out to swing, another model or a warning.

    `log_evidence` is the fitted model's, by Laplace's approximation.
    """
    model, settings = choice.model, choice.model.settings
    if not isinstance(model, Stationary) or not model.has_rhythm or settings.recording.trials:
        return choice
    point, warnings, is_seen = model.typical_point(findings.draws), [], False
    centers, coherences = np.ravel(point["center_frequency"]), np.ravel(point["coherence_time"])
    for band, center, coherence in zip(settings.bands, centers, coherences, strict=True):
        cure = _cure_for_a_swing(settings, options, band, center)
        is_a_tone = coherence > _TONE * settings.recording.duration
        takes_a_hint = cure is None and is_a_tone
        chance = HINT if takes_a_hint else PLAIN
        if is_a_tone:
            depth = unseen_depth(settings, band, findings.signal, point, center, chance)
            choice = replace(choice, unseen_swing=max(choice.unseen_swing, depth))
        swing = find_swing(settings, band, findings.signal, point, center, chance)
        if not swing or (swing.is_followed and swing.frequency * coherence < _UNRESOLVED):
            continue
        is_seen = True
        if cure is None:
            swinging = Sidebands.in_place_of(model, swing)
            gain = _log_evidence(swinging) - log_evidence
            is_taken = gain > (_LEAST_GAIN_FOR_A_TONE if takes_a_hint else 0)
            return replace(choice, model=swinging, unseen_swing=0.0) if is_taken else choice
        if not swing.is_followed:
            warnings.append(swing_warning(settings.recording, swing, cure))
    return replace(choice, warnings=(*choice.warnings, *warnings), leaves_a_swing=is_seen)
