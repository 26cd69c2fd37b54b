# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. The most probable best, and attitudes to risk
#
# Sometimes there will be no more data, and we must choose all the same. The stall of lesson 1 has seen just eight days.
# A **posterior** says how likely each mean demand is, given those days.

# %%
import warnings

import matplotlib.pyplot as plt

import rsiu

warnings.simplefilter("ignore", rsiu.InputWarning)  # we know that eight days are few
demand = rsiu.posterior([4, 21, 9, 2, 13, 6, 17, 8], "exponential")
problem = rsiu.examples.newsvendor(orders=[3, 6, 9, 12, 15, 18]).with_inputs(demand=demand)

# %% [markdown]
# Each possible mean has its own best order. Adding up the probabilities gives each order's chance of being the best in
# the real system, and the greatest is the **most probable best**.

# %%
result = rsiu.most_probable_best(problem, 200_000, rng=1)
print(result)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
demand.plot(left)
result.plot(right)
plt.show()

# %% [markdown]
# That counts how often an order wins, and not how badly it loses. `hedge` looks at the profit itself. `"mean"` is
# neutral to risk. `"cvar"` judges an order by its average over the worst tenth of the posterior.

# %%
for risk in ("mean", "cvar"):
    print(f"{risk:>4}: order {rsiu.hedge(problem, 1_000_000, risk=risk, rng=1).best}")

# %% [markdown]
# None of these is the right answer: each answers a different question, and you choose the question.
#
# ## Exercise
#
# Does the attitude to risk still matter after 800 days with the same average?

# %% [markdown]
# ### Answer
#
# No. These measures are of our doubt about the *mean* profit, and not of the luck of one day. As that doubt goes, they
# all pick the true best.

# %%
surer = problem.with_inputs(demand=demand.updated([4, 21, 9, 2, 13, 6, 17, 8] * 99))
print([rsiu.hedge(surer, 1_000_000, risk=risk, rng=1).best for risk in ("mean", "cvar")])
