// Package echoaidl is the interface of the plugin that bench/compare/plugins measures.
package echoaidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.bench -o . .
