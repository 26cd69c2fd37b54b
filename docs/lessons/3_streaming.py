# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Streaming data and the drop rate
#
# When data keep arriving, input uncertainty shrinks and we can wait until one design is sure to be best. At each stage
# `select` takes a batch, refits, simulates, and drops the designs that have been beaten.

# %%
import os
from functools import partial

import matplotlib.pyplot as plt

import rsiu

RUNS = int(os.environ.get("LESSON_RUNS", 40))

problem = rsiu.examples.newsvendor(rng=1)
result = rsiu.select(problem, problem.stream(200, rng=1), 200, rng=1)
print(result)

# %% [markdown]
# There is a catch. The early outputs came from poor fits. Keep them, and their error lingers in the average; drop them,
# and there are fewer outputs to average. A **moving average** leaves out the first share of the stages, the **drop
# rate**. How many stages does each rate need?


# %%
def stages_needed(replications, **options):
    procedure = partial(rsiu.select, replications=replications, **options)
    return rsiu.study(procedure, problem, batch=200, runs=RUNS, rng=1).table.loc["stages", "estimate"]


rates = [0, 0.2, 0.4, 0.6, 0.8]
_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
result.plot(left)
right.plot(
    rates, [stages_needed(200, method="seiu-mcb", drop_rate=rate) for rate in rates], "o-", label="moving average"
)
right.axhline(stages_needed(200), color="black", linestyle="--", label="recentred")
right.set(xlabel="drop rate", ylabel="mean stages to certify", ylim=(0, None))
right.legend()
plt.show()

# %% [markdown]
# A small rate is best here, and a large one is costly. The default method, **recentred**, avoids the trade. It keeps
# every output, and uses the output's sensitivity to the input to move it to today's fit.
#
# ## Exercise
#
# Suppose that runs are cheap, so each stage has 5,000 replications. Should the drop rate go up or down?

# %% [markdown]
# ### Answer
#
# Up. With little simulation noise there is little to lose by dropping outputs, and the old fits' error is what matters.

# %%
for rate in (0, 0.6):
    print(f"drop rate {rate}: {stages_needed(5000, method='seiu-mcb', drop_rate=rate):.0f} stages")
