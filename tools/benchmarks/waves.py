"""The detectors of waves against marks and YASA: python -m tools.benchmarks.waves"""

import numpy as np

from tools.corpora.waves import (
    f1,
    in_nrem,
    marked_spindles,
    monitored,
    per_minute,
    spans,
    yasas_waves,
)

_SPINDLE_CUE = {"name": "spindle", "trigger": "spindle", "refractory_s": 0.5}


def spindles(name: str) -> None:
    events, marks = monitored(f"events/{name}.edf", cues=[_SPINDLE_CUE]), marked_spindles(name)
    fixed = monitored(f"events/{name}.edf", spindles={"threshold": 8})
    for how, ours in (("default", spans(events, "spindle")), ("fixed", spans(fixed, "spindle"))):
        score = f1(ours, marks)
        matched = round(score * (len(ours) + len(marks)) / 2)
        print(f"{name}, {how}: F1 {score:.2f}. {matched} of {len(ours)} match {len(marks)} marks")
    cues_s = np.array([event["t"] for event in events if event["type"] == "cue"])
    after_s = cues_s[:, np.newaxis] - marks[:, 0]
    cued, marked = np.nonzero((after_s > 0) & (cues_s[:, np.newaxis] < marks[:, 1] + 0.5))
    print(
        f"{len(cued)} of {len(cues_s)} cues follow one, by {np.median(after_s[cued, marked]):.2f} s"
        f", and {np.mean(cues_s[cued] < marks[marked, 1]):.0%} of those lie inside it"
    )


def main() -> None:
    for path in ("sleep/ucddb018.edf", "sleep/dynamo.edf"):
        events = monitored(path)
        print(f"{path}: spindles a minute: {per_minute(spans(events, 'spindle'), path)}")
        ours = in_nrem(spans(events, "slow_wave"), path)
        theirs = yasas_waves(path, "slow_wave")
        print(f"{path}: slow waves F1 {f1(ours, theirs):.2f} on YASA's {len(theirs)}")
    path = "events/rem-eog.edf"
    ours, theirs = spans(monitored(path), "eye_movement"), yasas_waves(path, "eye_movement")
    print(f"{path}: eye movements F1 {f1(ours, theirs):.2f} on YASA's {len(theirs)}")
    for name in ("spinky-training", "spinky-test"):  # last: a rebuilt folder lacks these
        spindles(name)


if __name__ == "__main__":
    main()
