package binder

// DebugHandle returns the number under which the broker's reports list this process's reference to o,
// or false unless o is a proxy. The number gives no access, and means nothing in another process.
func (o *Object) DebugHandle() (handle uint64, ok bool) {
	if t, ok := o.followed().inner().Target().(interface{ Number() uint64 }); ok {
		return t.Number(), true
	}
	return 0, false
}
