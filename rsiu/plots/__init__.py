"""The plots behind `.plot()`, on Matplotlib. Private."""
