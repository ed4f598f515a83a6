"""The engines that run a plan, and the executor that they share."""
