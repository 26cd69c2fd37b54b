"""From runs to error: gradients, influence, variance by source, guards and widths. Private."""
