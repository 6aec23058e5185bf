"""The Gibbs blocks of a sweep. Each hands one kernel its target, made from the model's parts."""
