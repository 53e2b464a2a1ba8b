// Package streamaidl is the handshake of a stream, generated from the AIDL files beside it.
package streamaidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.stream -o . .
