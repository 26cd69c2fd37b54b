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
# The stall of lesson 1 learns more about its demand with every day of trading. When data keep arriving like this, input
# uncertainty shrinks, and we can wait until one design is sure to be best.
#
# `select` works in **stages**. At each stage it takes a new batch of data, refits the input, simulates the designs that
# are left, and drops those that are clearly beaten. When only one is left, that design is **certified** as the best.
# Here each stage has 200 new observations, and 200 replications of each design.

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
# There is a catch. The outputs of the early stages were simulated from poor fits. If we keep them, their error lingers
# in each design's average. If we discard them, there are fewer outputs to average.
#
# The published method, `"seiu-mcb"`, compromises with a **moving average**. It leaves out the earliest stages, and the
# share that it leaves out is the **drop rate**. Let us see how many stages each rate needs to certify a design.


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
# On the left, each line is a design's lead over its best rival, and the bands around the lines narrow as data arrive.
# On the right, a small drop rate does best, and a large one is costly.
#
# The default method, **recentred**, does not have to choose. It keeps every output, and corrects each one for how far
# the fit has moved since it was simulated. To do so it estimates how sensitive the output is to the input.
#
# ## Exercise
#
# Suppose that runs are cheap, so each stage has 5,000 replications. Should the drop rate go up or down?

# %% [markdown]
# ### Answer
#
# It should go up. With so many replications there is little simulation noise, and so little is lost by discarding
# outputs. The error of the old fits is then what matters.

# %%
for rate in (0, 0.6):
    print(f"drop rate {rate}: {stages_needed(5000, method='seiu-mcb', drop_rate=rate):.0f} stages")
