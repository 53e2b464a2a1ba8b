// Package hubaidl is the interface by which a plugin hands its objects to its host.
package hubaidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.plugin -o . IHub.aidl
