"""A study whose replicates take a few hundredths of a second."""

COUNTS = {
    "design": {"grid": {"nx": 4, "ny": 4, "spacing": 1}, "occasions": 3},
    "space": {"buffer": 1.5},
    "truth": {"from_prior": True},
    "model": {"M": 40},
    "priors": {"sigma": "Gamma(16, 25)", "lam0": "Gamma(6, 12)", "psi": "Beta(3, 4)"},
    "sampler": {"seed": 3, "min_ess": 100},
    "study": {"replicates": 40},
}
