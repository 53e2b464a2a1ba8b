// Package conformance holds generated code for tests to call between processes: every family of
// types here, and two versions of one interface in older and newer.
package conformance

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix conformance --allow-missing --type conformance.Address=net/netip.Addr -o . IBlobs.aidl ICalculator.aidl IFiles.aidl IGuarded.aidl ILogbook.aidl IMirror.aidl
//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix shop --interface-version 1 --interface-hash first -o older older
//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix shop --interface-version 2 --interface-hash second -o newer newer
