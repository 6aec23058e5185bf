"""Dealing the tests to the workers of `--dist loadgroup`: file by file, and the longest first."""

# Otherwise one worker ends with a long file while the other idles. The files of one entry compile
# the same programs, and so go to the same worker. A file of under 15 seconds needs no entry.
LONGEST_FIRST = [
    ("test_simulated_files", "test_accelerator_lowering", "test_plans"),
    ("test_whole_runs", "test_sharded_chains"),
    ("test_exact_marked",),
    ("test_exact_marginal",),
    ("test_exact_further_parts",),
    ("test_exact_sessions",),
    ("test_sessions_in_use",),
    ("test_exact_tiled",),
    ("test_registered_parts",),
    ("test_exact_latent", "test_exact_candidates"),
    ("test_whole_studies",),
    ("test_marking_posteriors",),
    ("test_plot_posteriors",),
    ("test_simulated_distributions",),
    ("test_documented_examples",),
    ("test_r_page",),
    ("test_exponential",),
    ("test_traced_surveys",),
    ("test_rate_sums",),
    ("test_log_density",),
    ("test_integrated_runs",),
]
_TURNS = {name: turn for turn, names in enumerate(LONGEST_FIRST) for name in names}


def turn(item):
    return _TURNS.get(item.path.stem, len(LONGEST_FIRST))


def group(item):
    name = item.path.stem
    return LONGEST_FIRST[_TURNS[name]][0] if name in _TURNS else name
