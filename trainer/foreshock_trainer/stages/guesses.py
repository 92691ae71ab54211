"""What the tags' names suggest, for the cells of the tag sheet that the engineer left empty.

A guess can put a sensor in a part, or make one side of it a notice. It never takes a sensor out of the watch: whether
a tag is a condition also needs the history's evidence, in `fit`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from foreshock_agent.bundle.spec import Conversions
from foreshock_agent.bundle.tags import NO_TAG, Kind, Tag
from foreshock_kernels.vibration.features import FEATURES
from foreshock_trainer.data.history.names import vocabulary, words_of

_KIND_WORDS: dict[Kind, frozenset[str]] = {
    "vibration": vocabulary("vibration vib"),
    "temperature": vocabulary("temperature temp tmp"),
    "pressure": vocabulary("pressure press"),
    "flow": vocabulary("flow"),
    "current": vocabulary("current amps"),
    "speed": vocabulary("speed rpm"),
    "level": vocabulary("level"),
}
_WAVEFORM_ENDINGS = tuple(f"_{feature}" for feature in FEATURES if feature != "peak")  # anything has a peak
# What wears or burns out, and for which cooler is harmless.
_COMPONENT_WORDS = vocabulary(
    "bearing bearings bear brg winding windings wdg stator rotor motor generator gen gearbox gear oil "
    "transformer trafo hvtrafo inverter converter"
)
_WEATHER_WORDS = vocabulary("ambient amb outdoor outside weather irradiance barometric atmospheric oat")
_WIND_WORDS = vocabulary("speed direction dir")
_DEMAND_WORDS = vocabulary("load demand setpoint sp speed rpm throttle duty")


def guess_tags(names: Sequence[str], given: Mapping[str, Tag], conversions: Conversions) -> dict[str, Tag]:
    """The sheet, with a kind, a bad side and a part for each of these sensors where its name tells them."""
    words = telling_words(names)
    tags = dict(given)
    for name in names:
        tag = given.get(name, NO_TAG)
        kind = tag.kind or _kind(name, words[name], conversions)
        is_component = bool(_COMPONENT_WORDS.intersection(words[name]))
        harms_when_high = kind == "vibration" or (kind == "temperature" and is_component)
        tags[name] = replace(tag, kind=kind, bad=tag.bad or ("high" if harms_when_high else "both"))
    if not any(tag.part for tag in given.values()):  # an engineer who names parts has named them all
        for name, part in _parts(names, tags, words).items():
            tags[name] = replace(tags[name], part=part)
    return tags


def telling_words(names: Sequence[str]) -> dict[str, list[str]]:
    """Each name's words, less those that begin every name, such as a hall's or the machine's."""
    words = [words_of(name) for name in names]
    shared = 0
    while len(words) > 1 and all(len(own) > shared + 1 and own[shared] == words[0][shared] for own in words):
        shared += 1
    return {name: own[shared:] for name, own in zip(names, words, strict=True)}


def is_named_for_weather(words: Sequence[str]) -> bool:
    """`wind` alone may be a winding, and `outside` a bearing's end."""
    is_wind = "wind" in words and bool(_WIND_WORDS.intersection(words))
    return (is_wind or bool(_WEATHER_WORDS.intersection(words))) and not _COMPONENT_WORDS.intersection(words)


def is_named_for_demand(words: Sequence[str], kind: Kind | None) -> bool:
    """A high-speed bearing's temperature is no speed."""
    return bool(_DEMAND_WORDS.intersection(words)) and kind not in ("temperature", "vibration")


def _kind(name: str, words: Sequence[str], conversions: Conversions) -> Kind | None:
    if name in conversions.counters:
        return "counter"
    if name in conversions.angles:
        return "angle"
    if name.endswith(_WAVEFORM_ENDINGS):
        return "vibration"
    return next((kind for kind, own in _KIND_WORDS.items() if own.intersection(words)), None)


def _parts(names: Sequence[str], tags: Mapping[str, Tag], words: Mapping[str, list[str]]) -> dict[str, str]:
    """Temperatures whose names begin with the same component heat together."""
    components = {}
    for name in names:
        first, second = [*words[name], "", ""][:2]
        if tags[name].kind == "temperature" and first in _COMPONENT_WORDS:
            components[name] = f"{first} {second}" if second.isdecimal() else first
    counts = Counter(components.values())
    return {name: part for name, part in components.items() if counts[part] > 1}
