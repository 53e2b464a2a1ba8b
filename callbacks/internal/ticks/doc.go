// Package ticks is the pair of interfaces that the example and the tests of package callbacks use.
package ticks

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.ticks -o . .
