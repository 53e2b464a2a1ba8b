// Package wire is the handshake of a stream, generated from the AIDL files beside it.
package wire

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.stream -o . .
