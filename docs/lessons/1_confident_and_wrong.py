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
# A stall buys at 2, sells at 5, and throws away what is left at the end of the day. How much should it order? Each
# order that we consider is a **design**, and the daily demand is the simulation's **input**.
#
# We have 30 days of demand. The usual analysis fits a distribution to them, simulates each design many times, and
# compares the means. It is called **plug-in**, because it plugs the fit in as if it were the truth. The data here are
# simulated, so we know the right answer and can check.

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
# The usual analysis rules out every order but one, and that one is wrong. Nothing is amiss with its statistics: it
# found the best order for the *fitted* demand. But the fit came from only 30 days, and its mean is not the true mean
# of 10. The error that this passes on to the output is called **input uncertainty**, or input error.
#
# Here is the fit, and then the same comparison with `compare` left at its default.

# %%
print(problem.inputs["demand"])
print(rsiu.compare(problem, 20_000, rng=1))

# %% [markdown]
# By default `compare` allows for input error, and it admits that several orders could be best. It calls those the
# **subset**.
#
# Was the first answer just bad luck? `study` repeats the whole exercise many times, each time on 30 fresh days. We
# count how often each method's subset holds the true best, which is called its **coverage**. Both promise 95%.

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
# More simulation makes the usual method *worse*. It shrinks the intervals around the wrong answer, while the error in
# the data stays as it was.
#
# ## Exercise
#
# With 10,000 replications, about how many days of data does the usual method need before it keeps its promise?

# %% [markdown]
# ### Answer
#
# It needs several hundred here. The number depends on how close the designs are, which is just what you don't know.

# %%
usual = partial(rsiu.compare, replications=10_000, method="plug-in")
for days in (30, 100, 300, 1000):
    table = rsiu.study(usual, problem, observations=days, runs=RUNS, rng=1).table
    print(f"{days:5} days: {table.loc['subset_coverage', 'estimate']:.0%}")
