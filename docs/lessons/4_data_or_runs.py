# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. Buy data, or run more?
#
# A queue turns customers away when it is full. How many should it let in? We have timed 60 gaps between arrivals, and
# 60 services.
#
# A comparison of two designs is in doubt for three reasons: we have few gaps, we have few services, and we have made
# only so many simulation runs. `compare` splits the variance of each comparison among those sources. Its `advice` says
# what it would take to settle the closest one.

# %%
import matplotlib.pyplot as plt

import rsiu

problem = rsiu.examples.finite_queue(capacities=[2, 3, 4, 5], observations=60, rng=2)
result = rsiu.compare(problem, 500, rng=1)
print(result.advice)

# %% [markdown]
# More runs would shrink only the simulation noise, and that is a sliver of the whole. So we need data, but which, and
# how many? That depends on prices. Say that a run costs 0.01, timing an arrival costs 1, and timing a service costs 4.
# `plan_budget` makes a pilot simulation, and then shares out a budget of 2,000 so as to give the best chance of picking
# the right design.

# %%
plan = rsiu.plan_budget(problem, 2000, run_cost=0.01, costs={"interarrival": 1, "service": 4}, total_budget=2000, rng=1)
print(plan)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
result.plot(left, kind="variance")
plan.plot(right)
plt.show()

# %% [markdown]
# The plan puts each unit of money where it removes the most doubt. The amount bought from a source is roughly in
# proportion to its standard deviation divided by the square root of its price. So if a source were four times as dear,
# we would buy about half as much of it.
#
# If a program can fetch the data, `rsiu.allocate` makes this choice for you, again and again as the data come in.
#
# ## Exercise
#
# Now the simulator is slow, and a run costs as much as timing an arrival. What share of the money goes on runs?

# %% [markdown]
# ### Answer
#
# A hundred times the price gives runs only about ten times the share. Data still get most of the money.

# %%
for price in (0.01, 1):
    plan = rsiu.plan_budget(
        problem, 2000, run_cost=price, costs={"interarrival": 1, "service": 4}, total_budget=2000, rng=1
    )
    print(
        f"At {price} a run, runs get {plan.replications.sum() * price / plan.cost:.0%}, for a chance of {plan.pcs:.0%}."
    )
