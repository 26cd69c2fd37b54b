# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Check the guarantee on your own simulator
#
# Most guarantees here are asymptotic: they hold as data and runs grow. Do they hold at *your* size, for *your* model?
# `study` finds out. It takes your fitted inputs as the truth, draws fresh data from them many times, and runs the
# procedure on each.
#
# Here a clinic chooses the minutes between appointments, to balance patients' waits against the doctor's idle time.

# %%
import os
from functools import partial

import matplotlib.pyplot as plt
import numba
import numpy as np
from scipy import stats

import rsiu

RUNS = int(os.environ.get("LESSON_RUNS", 300))


@numba.njit
def cost(slot, inputs, rng):
    wait = total = 0.0
    for _ in range(12):
        late = wait + inputs.visit.draw() - slot
        wait = max(late, 0.0)
        total += wait + 2 * max(-late, 0.0)
    return total


minutes = np.random.default_rng(1).lognormal(2.5, 0.4, 60)  # stands in for your data
problem = rsiu.Problem(cost, [12, 14, 16, 18, 20], {"visit": rsiu.fit(minutes, "lognormal")}, goal="min")
procedure = partial(rsiu.compare, replications=500)
study = rsiu.study(procedure, problem, runs=RUNS, rng=1)
print(study)
study.plot()
plt.show()

# %% [markdown]
# `compare` promises that `subset_coverage` and `interval_coverage` are at least 95%, and they are, within the study's
# own error. It promises nothing of `pcs`, the chance that the design which looks best really is.
#
# ## Exercise
#
# The study assumed that the family is right. What if visits are really lognormal, and we fit an exponential?

# %% [markdown]
# ### Answer
#
# The guarantee fails, and more data only make it surer of the wrong model. That is why `fit` warns of a rejected
# family. `"empirical"` assumes none.

# %%
truth = {"visit": stats.lognorm(0.4, scale=np.exp(2.5))}
for family in ("exponential", "empirical"):
    refitted = problem.with_inputs(visit=rsiu.fit(minutes, family))
    table = rsiu.study(procedure, refitted, truth=truth, observations=300, runs=RUNS, rng=1).table
    print(f"{family}: all the intervals covered in {table.loc['interval_coverage', 'estimate']:.0%} of runs")
