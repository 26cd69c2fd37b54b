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
# Sometimes there will be no more data, and we must choose all the same. Suppose that the stall of lesson 1 has seen
# just eight days. No order can be certified on so little, but some are better bets than others.
#
# To weigh the bets we use a Bayesian **posterior** in place of a single fit. It is a probability distribution over the
# unknown mean demand, which says how plausible each value is, given those eight days.

# %%
import warnings

import matplotlib.pyplot as plt

import rsiu

warnings.simplefilter("ignore", rsiu.InputWarning)  # we know that eight days are few
demand = rsiu.posterior([4, 21, 9, 2, 13, 6, 17, 8], "exponential")
problem = rsiu.examples.newsvendor(orders=[3, 6, 9, 12, 15, 18]).with_inputs(demand=demand)

# %% [markdown]
# Each possible mean demand has its own best order. If we add up the probabilities of all the means at which an order
# wins, we get that order's chance of being the best in the real system. The order with the greatest chance is the
# **most probable best**.

# %%
result = rsiu.most_probable_best(problem, 200_000, rng=1)
print(result)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
demand.plot(left)
result.plot(right)
plt.show()

# %% [markdown]
# That counts how often an order wins, and ignores how badly it does when it loses. `hedge` looks at the profit itself,
# through a **risk measure** that you choose. `"mean"` averages an order's mean profit over the whole posterior, and so
# is neutral to risk. `"cvar"`, the conditional value at risk, is cautious. It averages over only the tenth of the
# posterior in which that order does worst.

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
# No. These measures weigh our doubt about the *mean* profit, and not the luck of a single day. More data remove that
# doubt, and then they all pick the true best.

# %%
surer = problem.with_inputs(demand=demand.updated([4, 21, 9, 2, 13, 6, 17, 8] * 99))
print([rsiu.hedge(surer, 1_000_000, risk=risk, rng=1).best for risk in ("mean", "cvar")])
