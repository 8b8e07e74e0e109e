// An AD8232 board to `ecgcs receive PORT`. A research tool, not a medical device.
// Wire OUTPUT to A0, and the supply to 3.3 V and GND. Wire LO+ to pin 10 and LO- to pin 11; on an
// ESP32 or ESP8266, to GPIO 4 and 5.
#include <ecgcs.h>
#include <ecgcs_serial.h>
#ifdef __AVR__
#include <avr/eeprom.h>
#endif
#ifdef USE_TINYUSB
#include <Adafruit_TinyUSB.h>  // Adafruit's nRF52 core has no Serial without it
#endif

#if ECGCS_CHANNELS != 1 || ECGCS_ADC_BITS > 15 || ECGCS_MIDPOINT == 0
#error "This sketch reads one lead of up to 15 unsigned bits; export with --front-end ad8232"
#endif
#if (defined(__AVR__) || defined(ESP8266)) && ECGCS_ADC_BITS != 10
#error "This board's ADC has 10 bits; export without --adc-bits"
#endif

// The export's gain holds for one reference voltage. If you call analogReference, drop this check.
#ifdef ECGCS_VREF_MV
#if defined(ARDUINO_AVR_UNO) || defined(ARDUINO_AVR_NANO) || defined(ARDUINO_AVR_MEGA2560) || \
    defined(ARDUINO_AVR_LEONARDO) || defined(ARDUINO_AVR_MICRO) || \
    defined(ARDUINO_UNOR4_MINIMA) || defined(ARDUINO_UNOR4_WIFI) || \
    (defined(ARDUINO_AVR_PRO) && F_CPU == 16000000L)
#if ECGCS_VREF_MV < 4500
#error "This board's ADC spans 5 V; export with --vref 5"
#endif
#elif defined(ARDUINO_NRF52_ADAFRUIT)
#if ECGCS_VREF_MV < 3450 || ECGCS_VREF_MV > 3750
#error "This board's ADC spans 3.6 V; export with --vref 3.6"
#endif
#elif defined(ESP32) || defined(ESP8266) || defined(ARDUINO_ARCH_SAMD) || \
    defined(ARDUINO_ARCH_SAM) || defined(ARDUINO_ARCH_RP2040) || defined(ARDUINO_ARCH_MBED) || \
    defined(ARDUINO_ARCH_STM32) || (defined(TEENSYDUINO) && defined(__arm__)) || \
    defined(ARDUINO_AVR_PRO) || defined(ARDUINO_AVR_FIO)
#if ECGCS_VREF_MV > 3450 || (ECGCS_VREF_MV < 3150 && !defined(ESP32) && !defined(ESP8266))
#error "This board's ADC spans 3.3 V; export with --vref 3.3"
#endif
#endif
#endif

#if defined(ESP32) || defined(ESP8266)  // their pins 6 to 11 may lead to the flash
const uint8_t LEAD_OFF_PLUS = 4, LEAD_OFF_MINUS = 5;
#else
const uint8_t LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;
#endif
const uint8_t ECG_PIN = A0;
const uint8_t RING = 64;  // samples that can wait while a packet is coded and sent
const int16_t LEAD_OFF = -1;

static ecgcs_encoder encoder;
static ecgcs_serial line;
static volatile int16_t ring[RING];
static volatile uint8_t written, taken;
static volatile uint32_t lost;  // after all that is in the ring

static void sample() {
  if (lost || (uint8_t)(written - taken) == RING) {
    lost = lost + 1;
    return;
  }
  bool is_off = digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS);
  ring[written % RING] = is_off ? LEAD_OFF : analogRead(ECG_PIN);
  written = written + 1;
}

#if defined(__AVR__) && defined(OCIE1A) && defined(WGM12)
static_assert(ECGCS_RATE_MILLIHERTZ > F_CPU / 8 * 1000UL / 65536, "Too slow for Timer1; raise --fs");

ISR(TIMER1_COMPA_vect) { sample(); }

static void start_clock() {
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS11);  // an eighth of the processor's clock
  OCR1A = (F_CPU / 8 * 1000UL + ECGCS_RATE_MILLIHERTZ / 2) / ECGCS_RATE_MILLIHERTZ - 1;
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A);
}

static void poll_clock() {}
#else  // faster boards keep up without an interrupt
static uint32_t due_us, due_fraction;

static void start_clock() { due_us = micros(); }

static void poll_clock() {
  for (bool is_first = true; (int32_t)(micros() - due_us) >= 0; is_first = false) {
    if (is_first) sample();
    else lost = lost + 1;  // its moment has passed
    due_fraction += 1000000000UL;
    due_us += due_fraction / ECGCS_RATE_MILLIHERTZ;
    due_fraction %= ECGCS_RATE_MILLIHERTZ;
  }
}
#endif

static void send(void *, const uint8_t *packet, size_t length) {
  Serial.write((uint8_t)length);
  while (length--) {
    Serial.write(*packet++);
    poll_clock();
  }
}

// Receivers tell one start from the next by this number.
static uint32_t new_session() {
#ifdef __AVR__
  uint16_t boots = eeprom_read_word((uint16_t *)0) + 1;
  eeprom_update_word((uint16_t *)0, boots);
  return boots;
#elif defined(ESP32)
  return esp_random();
#elif defined(ESP8266)
  return ESP.random();
#else  // a board starts the same way each time, so gather the ADC's noise for a quarter second
  uint32_t noise = 0;
  for (uint32_t start = millis(); millis() - start < 250;)
    noise = 16777619UL * (noise ^ analogRead(ECG_PIN)) + micros();
  return noise >> 16;  // the encoder adds a salt to a session this small
#endif
}

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
#if !defined(__AVR__) && !defined(ESP8266)
  analogReadResolution(ECGCS_ADC_BITS);
#endif
  uint32_t session = new_session();
  start_clock();
  ecgcs_init(&encoder, session, send, NULL);
}

void loop() {
  poll_clock();
  while (taken != written) {
    int32_t value = ring[taken % RING];
    taken = taken + 1;
    if (value == LEAD_OFF) value = ECGCS_MISSING;
    ecgcs_push(&encoder, &value);
  }
  noInterrupts();
  uint32_t skipped = taken == written ? lost : 0;
  lost = lost - skipped;
  interrupts();
  if (skipped) ecgcs_skip(&encoder, skipped);
  if (Serial.available()) ecgcs_serial_take(&line, &encoder, Serial.read());
}
