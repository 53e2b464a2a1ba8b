package parcel

// WriteNull writes a null string, array or map.
func (p *Parcel) WriteNull() { p.WriteInt32(nullLength) }

// SkipNull consumes a null string, array or map if that comes next, and reports whether it did.
func (p *Parcel) SkipNull() bool {
	s := p.live()
	if b := s.data[s.pos:]; len(b) < word || int32(le.Uint32(b)) != nullLength {
		return false
	}
	s.pos += word
	return true
}

// OrEmpty returns s, or an empty slice for nil: what to write for an array that may not be null.
func OrEmpty[S ~[]T, T any](s S) S {
	if s == nil {
		return S{}
	}
	return s
}

// OrEmptyMap returns m, or an empty map for nil: what to write for a map that may not be null.
func OrEmptyMap[M ~map[K]V, K comparable, V any](m M) M {
	if m == nil {
		return M{}
	}
	return m
}

// Require returns v, and fails p with [ErrUnexpectedNull] if v is its type's zero value. It is for
// pointers, files, objects and proxies that may not be null.
func Require[T comparable](p *Parcel, v T) T {
	var null T
	if v == null {
		p.failNull("a value")
	}
	return v
}

// RequireSlice returns s, and fails p with [ErrUnexpectedNull] if s is nil.
func RequireSlice[S ~[]T, T any](p *Parcel, s S) S {
	if s == nil {
		p.failNull("an array")
	}
	return s
}

// RequireMap returns m, and fails p with [ErrUnexpectedNull] if m is nil.
func RequireMap[M ~map[K]V, K comparable, V any](p *Parcel, m M) M {
	if m == nil {
		p.failNull("a map")
	}
	return m
}

// pointerTo returns the address of a value just read, or nil if that read failed.
func pointerTo[T any](p *Parcel, v T) *T {
	if p.Err() != nil {
		return nil
	}
	return &v
}
