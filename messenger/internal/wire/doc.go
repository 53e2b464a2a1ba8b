// Package wire is a messenger's interface, generated from the AIDL file beside it.
package wire

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.messenger -o . .
