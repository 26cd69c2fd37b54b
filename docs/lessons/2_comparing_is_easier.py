# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Comparing is easier than estimating
#
# A factory can hold stock against a strike at its supplier. Each day of cover costs 1, and each strike day beyond the
# cover costs 3. For data we have the lengths of 62 strikes in US manufacturing (Kennan, 1985; they ship with
# statsmodels).
#
# We ask two questions about how many days of cover to hold. `quantify` asks what each design really costs, and
# `compare` asks which design costs least. Both allow for having seen only 62 strikes.

# %%
import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import strikes

import rsiu

# The file is stored in sorted runs, which would look like serial dependence.
days = np.random.default_rng(0).permutation(strikes.load_pandas().data["duration"])
duration = rsiu.fit(days, "exponential")


def cost(cover, inputs, rng):
    return cover + 3 * max(0, inputs.duration.draw() - cover)


problem = rsiu.Problem(cost, [0, 15, 45, 90, 120], {"duration": duration}, goal="min")
means, comparison = rsiu.quantify(problem, 20_000, rng=1), rsiu.compare(problem, 20_000, rng=1)
print(means, comparison, sep="\n\n")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
means.plot(left, kind="intervals").set_title("Each cost is very uncertain")
comparison.plot(right).set_title("Their differences are less so")
plt.show()

# %% [markdown]
# On the left is an interval for each design's mean cost. They overlap so much that nothing seems to be known. On the
# right is an interval for each design's cost minus that of its best rival, and there one design stands out.
#
# Both pictures are right. If strikes are really longer than we think, *every* design costs more, so much of that error
# cancels in a difference. What remains comes from two designs responding differently to the same error in the input.
# That is called the **common-input-data (CID) effect**. Common random numbers make simulation noise cancel in the same
# way.
#
# So don't judge designs by whether their own intervals overlap.
#
# ## Exercise
#
# The factory also loses 2 for each day of a strike, whatever its cover. What does that do to the uncertainty in each
# cost, and in the comparisons?

# %% [markdown]
# ### Answer
#
# Each cost becomes far less certain. The comparisons don't change at all, since the loss is the same for every design.


# %%
def with_loss(cover, inputs, rng):
    strike = inputs.duration.draw()
    return cover + 3 * max(0, strike - cover) + 2 * strike


worse = rsiu.Problem(with_loss, problem.designs, problem.inputs, goal="min")
print(
    "Standard error of a cost:",
    means.table.loc[45, "se"],
    "then",
    rsiu.quantify(worse, 20_000, rng=1).table.loc[45, "se"],
)
print(
    "Bound on a difference:",
    comparison.table.loc[90, "upper"],
    "then",
    rsiu.compare(worse, 20_000, rng=1).table.loc[90, "upper"],
)
