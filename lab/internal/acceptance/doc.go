// Package acceptance holds the tests that run the built programs on hwsim.
// make hwsim runs them.
package acceptance
