// Package probe holds the interfaces of package plugin's tests.
package probe

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.probe -o . IProbe.aidl IExtra.aidl
