import sys
from pathlib import Path

import jax
import numpy as np
import psutil
import pytest

import jscr
from tests.support.plain_counts import counts_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")

# It needs about 2 GB, which any machine that runs the tests has.
LARGE = counts_config(model={"M": 2_000_000}, sampler={"algorithm": "marginal"})


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("jscr.mcmc.sampling.Runner", lambda *_: pytest.fail("not refused"))


@pytest.mark.parametrize(("name", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_the_limit_of_the_process_counts(name, flag, monkeypatch, no_sampling):
    import resource

    used, usual = psutil.Process().memory_info(), resource.getrlimit
    limit = (used.vms if flag == "-v" else used.data) - used.rss + 1_200_000_000
    kind = getattr(resource, name)
    monkeypatch.setattr(resource, "getrlimit", lambda x: (limit, limit) if x == kind else usual(x))
    with pytest.raises(jscr.InputError, match=rf"ulimit {flag}\) leaves it .* raise that limit"):
        jscr.fit(LARGE)


@pytest.mark.parametrize(
    ("own", "limited", "unlimited"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max", "slurm/job_7/step_0/memory.max"),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7",
            "memory/slurm/job_7/memory.limit_in_bytes",
            "memory.max",
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_its_job_counts(own, limited, unlimited, tmp_path, monkeypatch, no_sampling):
    for name, text in {"cgroup": own, limited: "1200000000", unlimited: "max"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("jscr.mcmc.memory._OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr("jscr.mcmc.memory._GROUPS", tmp_path)
    with pytest.raises(jscr.InputError, match=r"job or container is limited to 1\.2 GB"):
        jscr.fit(LARGE)


def test_the_programs_of_earlier_fits_are_let_go(monkeypatch):
    """Clearing JAX's caches in earnest would make every later test compile again."""
    program = jax.jit(lambda x: x.cumsum())
    monkeypatch.setenv("JSCR_CACHE", "")
    monkeypatch.setattr(jax, "clear_caches", program.clear_cache)

    def sample(problem, *_, **__):
        program(np.ones(problem.M, np.float32))
        held.append(program._cache_size())
        raise KeyboardInterrupt

    def fit_each(slots):
        for M in slots:
            with pytest.raises(KeyboardInterrupt):
                jscr.fit(counts_config(model={"M": M}))

    held = []
    monkeypatch.setattr("jscr.mcmc.sampling.sample", sample)
    fit_each(range(50, 72))
    assert max(held) == 10
    fit_each([50, 50])
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("nothing new was compiled"))
    fit_each([50] * 11)


@pytest.mark.slow
def test_the_mappings_of_a_process_are_level():
    counts = []
    for M in range(50, 80):
        jscr.fit(counts_config(model={"M": M}, sampler={"warmup": 50, "draws": 50}))
        counts.append(Path("/proc/self/maps").read_bytes().count(b"\n"))
    assert max(counts[20:]) < max(counts[10:20]) + 200
