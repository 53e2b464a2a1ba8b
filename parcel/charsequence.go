package parcel

// CharSequence marks text that travels as Java's CharSequence in a tagged value. Only plain text
// is supported: reading text with styles is an error.
type CharSequence string

const plainText = 1

// WriteCharSequence writes s as an AIDL CharSequence.
func (p *Parcel) WriteCharSequence(s string) { p.WriteNullableCharSequence(&s) }

// ReadCharSequence reads an AIDL CharSequence. Null is an error.
func (p *Parcel) ReadCharSequence() string {
	s := p.ReadNullableCharSequence()
	if s == nil {
		p.failNull("a CharSequence")
		return ""
	}
	return *s
}

// WriteNullableCharSequence writes an AIDL CharSequence, or null for nil.
func (p *Parcel) WriteNullableCharSequence(s *string) {
	p.WriteBool(s != nil)
	if s != nil {
		p.writeText((*CharSequence)(s))
	}
}

// ReadNullableCharSequence reads an AIDL CharSequence, or nil for null.
func (p *Parcel) ReadNullableCharSequence() *string {
	if !p.ReadBool() {
		return nil
	}
	return (*string)(p.readText())
}

// writeText writes a CharSequence with no marker.
func (p *Parcel) writeText(s *CharSequence) {
	p.WriteInt32(plainText)
	if s == nil {
		p.WriteNull()
	} else {
		p.WriteString8(string(*s))
	}
}

func (p *Parcel) readText() *CharSequence {
	if kind := p.ReadInt32(); kind != plainText {
		p.Malformed("a CharSequence is of kind %d, and only plain text (%d) is supported", kind, plainText)
	}
	if p.SkipNull() {
		return nil
	}
	return pointerTo(p, CharSequence(p.ReadString8()))
}
