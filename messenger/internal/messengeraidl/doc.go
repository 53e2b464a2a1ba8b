// Package messengeraidl is a messenger's interface, generated from the AIDL file beside it.
package messengeraidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.messenger -o . .
