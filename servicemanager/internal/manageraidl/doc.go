// Package manageraidl is the service manager's interface, generated from the AIDL files beside it.
package manageraidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.os -o . .
