"""How measures are called on a page, with their units."""

HYPNOGRAMS = {
    "live": "Live stages, as published",
    "revised": "Hypnogram, revised",
    "corrected": "Hypnogram, with your corrections",
    "reference": "Reference scoring",
}

SLEEP = {
    "tib_min": "Time in bed, min",
    "tst_min": "Total sleep time, min",
    "spt_min": "Sleep period, min",
    "wake_min": "Wake, min",
    "unscored_min": "Unscored, min",
    "efficiency_pct": "Sleep efficiency, %",
    "scored_efficiency_pct": "Efficiency of scored time, %",
    "sol_min": "Sleep latency, min",
    "lps_min": "Latency to persistent sleep, min",
    "rem_latency_min": "REM latency from onset, min",
    "waso_min": "Wake after sleep onset, min",
    "waso_aasm_min": "WASO to lights on (AASM), min",
    "awakenings": "Awakenings",
    "rem_cycles": "REM cycles",
    **{f"{stage.lower()}_min": f"{stage}, min" for stage in ("N1", "N2", "N3", "NREM", "REM")},
    **{f"{s.lower()}_pct": f"{s}, % of sleep" for s in ("N1", "N2", "N3", "NREM", "REM")},
}

LEVELS = {
    "mean_spo2_pct": "Mean SpO2, %",
    "nadir_spo2_pct": "Lowest SpO2, %",
    "below_90_min": "SpO2 under 90%, min",
    "breathing_per_min": "Breaths per minute",
}

INDICES = {
    "ahi": "Apnoeas and hypopnoeas (AHI)",
    "apnoea": "Apnoeas",
    "obstructive": "Obstructive apnoeas",
    "central": "Central apnoeas",
    "mixed": "Mixed apnoeas",
    "hypopnoea": "Hypopnoeas",
    "odi3": "Desaturations of 3% or more (ODI)",
    "odi4": "Desaturations of 4% or more (ODI)",
    "lm": "Leg movements",
    "plm": "Periodic leg movements",
    "arousal": "Arousals, marked by hand",
}

HRV = {
    "hr_bpm": "Heart rate, bpm",
    "hr_mean_bpm": "Mean normal rate, bpm",
    "hr_sd_bpm": "SD of the rate, bpm",
    "hr_min_bpm": "Lowest rate, bpm",
    "hr_max_bpm": "Highest rate, bpm",
    "mean_nn_ms": "Mean NN, ms",
    "sdnn_ms": "SDNN, ms",
    "rmssd_ms": "RMSSD, ms",
    "nn50": "NN50",
    "pnn50_pct": "pNN50, %",
    "sdann_ms": "SDANN, ms",
    "sdnn_index_ms": "SDNN index, ms",
    "triangular_index": "Triangular index",
    "tinn_ms": "TINN, ms",
    "vlf_ms2": "VLF, ms²",
    "lf_ms2": "LF, ms²",
    "hf_ms2": "HF, ms²",
    "total_ms2": "Total power, ms²",
    "lf_nu": "LF, n.u.",
    "hf_nu": "HF, n.u.",
    "lf_hf": "LF/HF",
}
