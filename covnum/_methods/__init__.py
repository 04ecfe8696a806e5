"""The methods. Each only proposes: a policy with its multipliers, or a witness of infeasibility."""
