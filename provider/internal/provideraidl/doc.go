// Package provideraidl is a provider's interface, generated from the AIDL files beside it, and the
// window in which rows travel.
package provideraidl

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix gobinder.provider --type gobinder.provider.Window=Window -o . .
