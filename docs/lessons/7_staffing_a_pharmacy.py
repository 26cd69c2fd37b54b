# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. From files to a staffing decision
#
# A pharmacy is open from 9:00 to 18:00, and has three clerks at the counter all day. The manager thinks that fewer
# would do, with some help over lunch. She wants the cheapest rota that keeps the mean wait within a minute, and she
# wants to know what it would save.
#
# We have two files. The ticket machine has logged every arrival for four weeks, and 100 services have been timed as a
# pilot. **The files are simulated**, but they are laid out as real exports are:
#
# ```text
# ticket_id,arrived                 timing_id,seconds
# 40001,2025-03-03 09:17:02         1,118
# 40002,2025-03-03 09:23:03         2,533
# ```
#
# ## Fit the inputs
#
# Customers come much faster at lunchtime, and one distribution of gaps would hide that rush. With `fit_arrivals`,
# each simulated day replays a recorded one. For the service times we name no distribution, so the simulation will draw
# from the observed times themselves. Time stamps are measured in seconds, so everything else has to be in seconds too.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import simpy

import rsiu

DATA = Path(globals().get("__file__", ".")).parent / "data"  # a notebook has no __file__

arrived = rsiu.read_observations(DATA / "tickets.csv", "arrived", times=True)
customers = rsiu.fit_arrivals(arrived, period="1D")
service = rsiu.fit(rsiu.read_observations(DATA / "services_pilot.csv", "seconds"))
print(service)

# %% [markdown]
# No standard distribution fits the service times. That is common, and it does no harm, since we assumed none.
#
# ## Write the model
#
# One replication is one day, on a clock that starts at midnight. It is an ordinary SimPy model, except that its random
# values come from `inputs`. A clerk costs 20 an hour. A customer who finds three others waiting walks out, which costs
# 10. The model returns the day's cost and its mean wait.

# %%
HOUR = 3600


def day(rota, inputs, rng):
    all_day, at_lunch = rota
    env, waits, walked_out = simpy.Environment(), [], []
    counter = simpy.PriorityResource(env, all_day + at_lunch)

    def lunch_clerk():  # blocks one place at the counter, except from 12:00 to 14:30
        with counter.request(priority=-1):
            yield env.timeout(12 * HOUR)
        yield env.timeout(2.5 * HOUR)
        yield counter.request(priority=-1)

    def customer(work):
        came = env.now
        if sum(request.priority == 0 for request in counter.queue) >= 3:
            walked_out.append(came)
            return
        with counter.request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(work)

    def door():
        while env.now + (gap := inputs.customers.draw()) < 24 * HOUR:
            yield env.timeout(gap)
            env.process(customer(inputs.service.draw()))  # drawn on arrival, so every rota meets the same customers

    for _ in range(at_lunch):
        env.process(lunch_clerk())
    env.process(door())
    env.run()
    return {"cost": 20 * (9 * all_day + 2.5 * at_lunch) + 10 * len(walked_out), "wait": np.mean(waits)}


# %% [markdown]
# ## Ask the question
#
# Each rota is a design: "2+1" means two clerks all day and one more at lunch. We want the least mean `cost`, among the
# rotas whose mean `wait` is at most 60 seconds. A rota that meets that limit is called **feasible**. We simulate 200
# days of each.

# %%
rotas = {"1+2": (1, 2), "2": (2, 0), "2+1": (2, 1), "2+2": (2, 2), "today": (3, 0)}
inputs = {"customers": customers, "service": service}
problem = rsiu.Problem(day, rotas, inputs, goal="min", output="cost", at_most={"wait": 60})
pilot = rsiu.compare(problem, 200, rng=1)
print(pilot)

# %% [markdown]
# Rota 2+2 is **recommended**: it meets the limit with 95% confidence, so she could act on it today. Rota 2+1 would be
# cheaper, but the data leave it open whether its wait is within the limit, so nothing is **certified** as the best.
#
# The report's second paragraph says why. Nearly all the doubt comes from having timed so few services, so simulating
# more days would not settle it, and nor would a longer log of tickets. The report also estimates how many timings it
# would take. That figure is rough, because it rests on the same few data, so it is wise to collect somewhat more.
#
# ## Collect what is missing, and decide
#
# So the pharmacy times every customer for two weeks. We refit that one input, and ask again. `against` then gives each
# rota's cost minus that of today's, which is our **baseline**. `against("today", "wait")` would do the same for waits.

# %%
service = rsiu.fit(rsiu.read_observations(DATA / "services.csv", "seconds"))
result = rsiu.compare(problem.with_inputs(service=service), 200, rng=1)
print(result, result.against("today").round(), sep="\n\n")

_, axes = plt.subplots(2, 2, figsize=(12, 7), layout="constrained")
customers.plot(axes[0, 0]).set_title("The lunchtime rush")
pilot.plot(axes[0, 1], kind="limits").set_title("Waits, with 100 services timed")
result.plot(axes[1, 0], kind="against", baseline="today").set_title("Daily cost, against today's rota")
result.plot(axes[1, 1], kind="limits").set_title("Waits, with 1,700 services timed")
plt.show()

# %% [markdown]
# Rota 2+1 is certified: with 95% confidence, it is the cheapest of these rotas that meets the limit in the real
# pharmacy. It saves about 125 a day, and the interval around that saving allows for the error in both inputs. All of
# this takes the model's logic as right, which no procedure here can check.
#
# ## With your own files
#
# - Change the file names and the column names. CSV, text and xlsx files are all read in the same way.
# - If your service times are in minutes, multiply what `read_observations` returns by 60 before you fit it.
# - If you close on some days, give `drop_outages=True` to `fit_arrivals`, or they will count as very quiet days.
# - Read the warnings. They say when the data break an assumption, as when demand drifts from month to month.
#
# ## Exercise
#
# The manager wonders about promising a mean wait of 45 seconds. Can the same data say which rota she would need?

# %% [markdown]
# ### Answer
#
# No. The wait under 2+1 is so near 45 seconds that these data can't tell which side it is on. Rota 2+2 is known to be
# feasible, so she can pay for that and be safe, or collect more data.

# %%
inputs["service"] = service
stricter = rsiu.Problem(day, rotas, inputs, goal="min", output="cost", at_most={"wait": 45})
print(rsiu.compare(stricter, 100, rng=1).table["feasible"].to_dict())
