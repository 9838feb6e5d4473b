import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.util.List;

/** Saves the seed called "pkcs12" again in Java's formats. */
public class Keystores {
    public static void main(String[] arguments) throws Exception {
        char[] password = "fuzz".toCharArray();
        KeyStore source = KeyStore.getInstance("PKCS12");
        try (var input = new FileInputStream("pkcs12")) {
            source.load(input, password);
        }
        String alias = source.aliases().nextElement();
        Certificate[] chain = source.getCertificateChain(alias);

        for (String format : List.of("jks", "jceks")) {
            KeyStore store = KeyStore.getInstance(format);
            store.load(null, null);
            store.setCertificateEntry("anchor", chain[0]);
            store.setKeyEntry("key", source.getKey(alias, password), password, chain);
            try (var output = new FileOutputStream(format)) {
                store.store(output, password);
            }
        }
    }
}
