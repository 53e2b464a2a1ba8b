package blob

// A Recipient names the process that a parcel is bound for, as reported by Parcel.Recipient. The
// zero value is an unknown process.
type Recipient uint64
