// The choice model's parameters.
#pragma once

namespace offerset {

// The attraction of item v to a user of type u is
//   a(v, u) = exp((v·u - no_choice_utility) / sigma + prior_weight * prior(v)) if v·u > 0, else 0.
// Callers keep the exponent below 300, so that the square of a sum of them fits a double.
struct Model {
  double sigma, no_choice_utility, prior_weight;
  double largest_prior;  // in magnitude; it sizes the allowance for rounding
};

}  // namespace offerset
