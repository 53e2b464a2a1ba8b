// Package hubaidl is what a plugin and its host say to each other as the plugin starts.
package hubaidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.plugin -o . .
