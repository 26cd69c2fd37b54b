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
# A queue turns customers away when it is full. How many should it let in? We have timed 60 arrivals and 60 services.
# `compare` splits the doubt in each comparison by its source, and says what would remove it.

# %%
import matplotlib.pyplot as plt

import rsiu

problem = rsiu.examples.finite_queue(capacities=[2, 3, 4, 5], observations=60, rng=2)
result = rsiu.compare(problem, 500, rng=1)
print(result.advice)

# %% [markdown]
# Runs shrink only the simulation noise, and that is a sliver of the whole. To decide how much of each thing to get, we
# need prices. Say that a run costs 0.01, timing an arrival 1, and timing a service 4.

# %%
plan = rsiu.plan_budget(problem, 2000, run_cost=0.01, costs={"interarrival": 1, "service": 4}, total_budget=2000, rng=1)
print(plan)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
result.plot(left, kind="variance")
plan.plot(right)
plt.show()

# %% [markdown]
# The plan puts each unit of money where it removes the most doubt. Each source's amount goes roughly as its standard
# deviation over the square root of its price, so a source that is four times as dear gets about half as many.
#
# If a program can fetch the data, `rsiu.allocate` makes this choice afresh at each stage.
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
