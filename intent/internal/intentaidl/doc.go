// Package intentaidl is what senders, receivers and the router say to each other, generated from the
// AIDL files beside it, and the limits that all three apply.
package intentaidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.intent --type gobinder.intent.Identity=github.com/gobinder/gobinder/binder.Identity -o . .
