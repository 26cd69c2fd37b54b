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
# Most guarantees here are **asymptotic**: they become exact only as the data and the runs grow. Do they hold with
# *your* amount of data, and *your* model? `study` finds out. It pretends that your fitted inputs are the truth, so that
# the right answer is known. Then it draws fresh data from them many times, runs the procedure on each sample, and
# counts how often it is right.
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
# `subset_coverage` is how often the designs that were kept included the true best. `interval_coverage` is how often
# all the intervals held their true values at once. `compare` promises that both are at least 95%, and they are, within
# the study's own error. `pcs`, the probability of correct selection, is how often the design that looked best really
# was the best. `compare` promises nothing about that.
#
# ## Exercise
#
# We named the lognormal **family** of distributions when we fitted the visits, and the study took that to be right.
# What if visits are really lognormal, but we fit an exponential?

# %% [markdown]
# ### Answer
#
# The guarantee fails, and more data only make the procedure surer of the wrong model. That is why `fit` warns when the
# data reject a family. `"empirical"` draws from the observations themselves, as `fit` does when you name no family, and
# so it has no family to get wrong.

# %%
truth = {"visit": stats.lognorm(0.4, scale=np.exp(2.5))}
for family in ("exponential", "empirical"):
    refitted = problem.with_inputs(visit=rsiu.fit(minutes, family))
    table = rsiu.study(procedure, refitted, truth=truth, observations=300, runs=RUNS, rng=1).table
    print(f"{family}: all the intervals covered in {table.loc['interval_coverage', 'estimate']:.0%} of runs")
