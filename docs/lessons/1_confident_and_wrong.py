# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. A confident wrong answer
#
# A stall buys at 2, sells at 5, and throws away what is left. How much should it order? We have 30 days of demand, so
# we fit a distribution, simulate each order many times, and compare them in the usual way.

# %%
import os
from functools import partial

import matplotlib.pyplot as plt

import rsiu

RUNS = int(os.environ.get("LESSON_RUNS", 200))

problem = rsiu.examples.newsvendor(orders=[5, 7, 9, 11, 13], observations=30, rng=2)
print(rsiu.compare(problem, 20_000, method="plug-in", rng=1))
print("The true best is", problem.true_best)

# %% [markdown]
# The usual analysis keeps one order, and it is the wrong one. Nothing is amiss with its statistics: it found the best
# order for the *fitted* demand. But the fit came from 30 days, and its mean is not the true mean of 10. The error that
# this passes on to the output is called **input uncertainty**.

# %%
print(problem.inputs["demand"])
print(rsiu.compare(problem, 20_000, rng=1))

# %% [markdown]
# By default `compare` allows for that error, and it admits that several orders could be best.
#
# Was the first answer just bad luck? We repeat the whole exercise on fresh data, and count how often the designs that
# each method keeps include the true best. Both promise 95%.

# %%
ax = None
for method, label in [("joint", "allowing for input error"), ("plug-in", "the usual way")]:
    for replications in (100, 1000, 10_000, 50_000):
        study = rsiu.study(partial(rsiu.compare, replications=replications, method=method), problem, runs=RUNS, rng=1)
        ax = study.plot(ax, kind="effort", measure="subset_coverage", label=label)
ax.axhline(0.95, color="grey", linestyle="--")
ax.set(xscale="log", xlabel="simulator calls", ylabel="runs that kept the true best")
plt.show()

# %% [markdown]
# More runs make the usual method *worse*. They shrink its intervals around the wrong answer, while the error in the
# data stays as it was.
#
# ## Exercise
#
# With 10,000 replications, about how many days of data does the usual method need before it keeps its promise?

# %% [markdown]
# ### Answer
#
# Several hundred here. The number depends on how close the designs are, which is just what you don't know.

# %%
usual = partial(rsiu.compare, replications=10_000, method="plug-in")
for days in (30, 100, 300, 1000):
    table = rsiu.study(usual, problem, observations=days, runs=RUNS, rng=1).table
    print(f"{days:5} days: {table.loc['subset_coverage', 'estimate']:.0%}")
