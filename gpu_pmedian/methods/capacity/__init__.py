"""Sites with capacities: plans, and a bound in which each candidate's savings are a knapsack."""
